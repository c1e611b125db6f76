import { Denial } from "../lib/denial.js";

export const MAX_NODES = 20_000;
export const MAX_DEPTH = 250;
export const MAX_LITERAL_ITEMS = 10_000;
export const MAX_MACRO_NESTING = 4;
/** For one evaluation. Enough to test each of 1,000 groups against each of 1,000 others. */
export const MAX_STEPS = 2_000_000;
/** For comparing or writing out a value, both of which recurse. */
export const MAX_VALUE_DEPTH = 256;

/** What one step buys, roughly in equal time. A turn of a macro is one step. */
export const ITEMS_PER_STEP = 4;
export const CHARACTERS_PER_STEP = 1024;
export const MATCHED_CHARACTERS_PER_STEP = 32;

let stepsLeft = Number.POSITIVE_INFINITY;

/** Runs one evaluation on a full budget. Evaluation is synchronous, but a variable's getter may nest one. */
export function metered<Input, Output>(evaluate: (input: Input) => Output, input: Input): Output {
  const outer = stepsLeft;
  stepsLeft = MAX_STEPS;
  try {
    return evaluate(input);
  } finally {
    stepsLeft = outer;
  }
}

/** Throws a `Denial` once the budget is gone, which no `||` or `exists` can absorb. */
export function spend(steps: number): void {
  stepsLeft -= steps;
  if (stepsLeft < 0) throw new Denial("limit_exceeded", `an expression takes more than ${MAX_STEPS} steps`);
}

export function deeper(depth: number): number {
  if (depth < MAX_VALUE_DEPTH) return depth + 1;
  throw new Denial("limit_exceeded", `a value is nested more than ${MAX_VALUE_DEPTH} deep`);
}
