import { isJsonObject } from "./json.js";

/** Stands for a field that may be there, but out of sight: within unparsed JSON, a `Map` or a getter. */
export const UNREADABLE = Symbol("unreadable");

/**
 * Reads one field of a retrieved record, descending at each dot, and gives `undefined` where it is missing or
 * null. A missing field passes every deny list, so what merely cannot be read is `UNREADABLE`.
 */
export function fieldReader(name: string): (record: unknown) => unknown {
  const path = name.split(".");
  return (record) => {
    if (!isJsonObject(record)) return UNREADABLE;
    const nested = path.reduce(child, record);
    if (nested !== undefined && nested !== UNREADABLE) return nested;
    // Stores without nested objects keep the dots in the key.
    return child(record, name) ?? nested;
  };
}

function child(parent: unknown, key: string): unknown {
  if (parent === undefined) return undefined;
  if (!isJsonObject(parent)) return UNREADABLE;
  if (Object.hasOwn(parent, key)) return parent[key] ?? undefined;
  const isHidden = parent instanceof Map || (key in parent && !(key in Object.prototype));
  return isHidden ? UNREADABLE : undefined;
}
