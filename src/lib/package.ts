import { readFileSync } from "node:fs";
import { join } from "node:path";

/** The path of a file that ships with the package. It is the same from `src/` and from `dist/`. */
export function shipped(...path: string[]): string {
  return join(import.meta.dirname, "../..", ...path);
}

export function version(): string {
  return JSON.parse(readFileSync(shipped("package.json"), "utf8")).version;
}
