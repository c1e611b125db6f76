export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

/** By nearest rank, so it is always a value that was measured. */
export function percentile(values: readonly number[], percent: number): number {
  const rank = Math.max(1, Math.ceil((percent * values.length) / 100));
  return values.toSorted((a, b) => a - b)[rank - 1] ?? Number.NaN;
}

/** A figure for the whole run, and the same for each round. */
export interface Figure {
  readonly value: number;
  readonly rounds: readonly number[];
}

/** Of the totals and not of the medians, which would leave out a rare cost such as a full collection. */
export function ratio(ours: readonly number[], theirs: readonly number[]): Figure {
  return {
    value: mean(ours) / mean(theirs),
    rounds: ours.map((value, round) => value / (theirs[round] ?? Number.NaN)),
  };
}

export const average = (rounds: readonly number[]): Figure => ({ value: mean(rounds), rounds });

export const worst = (rounds: readonly number[]): Figure => ({ value: Math.max(...rounds), rounds });

/** Runs every side once a round, in an order that turns about, and gives each side's results by its name. */
export async function interleave<Name extends string, T>(
  rounds: number,
  sides: Record<Name, () => Promise<T>>,
): Promise<Record<Name, T[]>> {
  const order = Object.keys(sides) as Name[];
  const results = mapValues(sides, (): T[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const name of order) results[name].push(await sides[name]());
    order.reverse();
  }
  return results;
}

export function mapValues<Name extends string, A, B>(
  record: Record<Name, A>,
  change: (value: A) => B,
): Record<Name, B> {
  const entries = Object.entries<A>(record).map(([name, value]) => [name, change(value)]);
  return Object.fromEntries(entries);
}
