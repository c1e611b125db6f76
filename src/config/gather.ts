import { breathe } from "../lib/pace.js";
import { at, type Problem, problemsIn } from "../lib/problem.js";

// Each of these goes on after a problem, so that one run shows the user every mistake.

/** Like `map`, but throws the problems of all the items together. */
export function gather<T, R>(items: Iterable<T>, compile: (item: T, index: number) => R): R[] {
  const problems: Problem[] = [];
  const results = [...items].flatMap((item, index) => {
    try {
      return [compile(item, index)];
    } catch (thrown) {
      problems.push(...problemsIn(thrown));
      return [];
    }
  });
  if (problems.length > 0) throw new AggregateError(problems);
  return results;
}

/** Like `gather`, for as many items as a user cares to write: requests are served in between. */
export async function gatherPaced<T, R>(
  items: readonly T[],
  compile: (item: T, index: number) => R | Promise<R>,
): Promise<R[]> {
  const problems: Problem[] = [];
  const results: R[] = [];
  for (const [index, item] of items.entries()) {
    await breathe();
    try {
      results.push(await compile(item, index));
    } catch (thrown) {
      problems.push(...problemsIn(thrown));
    }
  }
  if (problems.length > 0) throw new AggregateError(problems);
  return results;
}

/** Compiles a YAML list, placing each problem at its item. */
export function gatherList<T, R>(items: readonly T[], compile: (item: T) => R): R[] {
  return gather(items, (item, index) => at([index], () => compile(item)));
}

/** Compiles a YAML map, placing each problem at its key. */
export function gatherMap<T, R>(
  entries: Readonly<Record<string, T>> | undefined,
  compile: (value: T, key: string) => R,
): Map<string, R> {
  return new Map(
    gather(
      Object.entries(entries ?? {}),
      ([key, value]) => [key, at([key], () => compile(value, key))] as const,
    ),
  );
}

/** Builds an object from parts that do not depend on each other. */
export function gatherParts<T extends object>(parts: { readonly [K in keyof T]: () => T[K] }): T {
  const entries: [string, () => unknown][] = Object.entries(parts);
  return Object.fromEntries(gather(entries, ([key, compile]) => [key, compile()])) as T;
}

/** Compiles one optional key of a YAML map, placing each problem there. */
export function optional<S extends object, K extends keyof S & string, R>(
  spec: S,
  key: K,
  compile: (value: Exclude<S[K], undefined>) => R,
): R | undefined {
  const value = spec[key];
  return value === undefined ? undefined : at([key], () => compile(value as Exclude<S[K], undefined>));
}
