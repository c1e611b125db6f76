import { suffixOf, typeOf } from "./spelling.js";
import type { Tuple } from "./types.js";

const COLON = 58;

/** All of a tuple but its ids and its condition. The index files tuples by it, and a model admits them by it. */
export interface Shape {
  readonly objectType: string;
  readonly relation: string;
  readonly subjectType: string;
  /** `#member`, `:*` or nothing. */
  readonly suffix: string;
}

export function shapeOf({ user, relation, object }: Tuple): Shape {
  return { objectType: typeOf(object), relation, subjectType: typeOf(user), suffix: suffixOf(user) };
}

/** Things that have a shape, found from a tuple without building a key. */
export class ShapeTable<T extends Shape> {
  private readonly byRelation = new Map<string, T[]>();

  add(entry: T): void {
    const entries = this.byRelation.get(entry.relation);
    if (entries) entries.push(entry);
    else this.byRelation.set(entry.relation, [entry]);
  }

  get({ objectType, relation, subjectType, suffix }: Shape): T | undefined {
    for (const entry of this.byRelation.get(relation) ?? []) {
      if (entry.objectType === objectType && entry.subjectType === subjectType && entry.suffix === suffix) {
        return entry;
      }
    }
    return undefined;
  }

  of({ user, relation, object }: Tuple): T | undefined {
    const suffix = suffixOf(user);
    for (const entry of this.byRelation.get(relation) ?? []) {
      if (entry.suffix === suffix && hasType(object, entry.objectType) && hasType(user, entry.subjectType)) {
        return entry;
      }
    }
    return undefined;
  }
}

function hasType(name: string, type: string): boolean {
  if (name.charCodeAt(type.length) !== COLON) return false;
  // Several times faster than `startsWith`, and this runs for every tuple loaded.
  for (let at = 0; at < type.length; at++) if (name.charCodeAt(at) !== type.charCodeAt(at)) return false;
  return true;
}
