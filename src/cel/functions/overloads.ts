import type { Value } from "../kinds.js";

/** Implementations by signature, such as `string.endsWith(string): bool`. A receiver is the first argument. */
export type Overloads = Readonly<Record<string, (...args: never[]) => Value>>;
