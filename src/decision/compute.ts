import type { Named } from "../config/policy.js";
import type { Json } from "../lib/json.js";
import type { Facts } from "./facts.js";

export function computeAll<T>(named: Named<T>, facts: Facts): (readonly [string, T])[] {
  return named.map(([name, compute]) => [name, compute(facts)]);
}

/** For a denial, which may have come before the values that these fields read. */
export function computeKnown(named: Named<Json>, facts: Facts): (readonly [string, Json])[] {
  return named.flatMap((entry) => attempt(() => computeAll([entry], facts)) ?? []);
}

/** For the trimmings of a denial: if one fails, the denial goes out without it. */
export function attempt<T>(compute: () => T): T | undefined {
  try {
    return compute();
  } catch {
    return undefined;
  }
}
