const CALLS_AT_A_TIME = 8;

/** Maps the items a few at a time, in order, and starts no more once one has failed. */
export async function concurrently<T, R>(
  items: readonly T[],
  map: (item: T) => R | Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  // All workers draw from one generator, which closes as soon as any of them throws.
  const queue = (function* () {
    yield* items.entries();
  })();
  const work = async () => {
    for (const [index, item] of queue) results[index] = await map(item);
  };
  await Promise.all(Array.from({ length: Math.min(CALLS_AT_A_TIME, items.length) }, work));
  return results;
}
