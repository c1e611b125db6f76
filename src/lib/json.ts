export type Json = null | boolean | number | string | readonly Json[] | JsonObject;

export interface JsonObject {
  readonly [key: string]: Json | undefined;
}

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** How many lists and objects lie within one another at most. */
export function depthOf(json: Json | undefined): number {
  if (typeof json !== "object" || json === null) return 0;
  return 1 + Object.values(json).reduce((most: number, child) => Math.max(most, depthOf(child)), 0);
}

/** JSON that is safe as a header value: everything outside printable ASCII is a `\u` escape. */
export function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(
    /[\u007f-\uffff]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
