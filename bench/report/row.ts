import { type Figure, mean } from "../measure/stats.js";

export type Target = { readonly atMost: number } | { readonly atLeast: number };

export interface Row extends Figure {
  readonly work: string;
  /** What follows the number, such as `× the floor`. */
  readonly unit: string;
  readonly target?: Target | undefined;
  /** The absolute figures that it comes from. */
  readonly behind: string;
}

export interface Results {
  readonly rows: Row[];
  readonly failures: { scenario: string; message: string }[];
}

/** The share of its target that a row uses up: at most 1 when the target is met. */
export function budgetUsed(value: number, target: Target): number {
  const used = "atMost" in target ? value / target.atMost : target.atLeast / value;
  return used > 0 ? used : Number.NaN;
}

export function verdictOf({ value, target }: Row): string {
  if (!target) return "";
  return budgetUsed(value, target) <= 1 ? "met" : "missed";
}

export function targetOf({ target }: Row): string {
  if (!target) return "";
  return "atMost" in target ? `≤ ${digits(target.atMost)}` : `≥ ${digits(target.atLeast)}`;
}

export const measuredOf = ({ value, unit }: Row): string => `${digits(value)}${unit}`;

export const digits = (value: number): string => value.toLocaleString("en", { maximumSignificantDigits: 3 });

export const micros = (rounds: readonly number[]): string => `${digits(mean(rounds))} µs`;
