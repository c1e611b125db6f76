import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";

/** Throws if the answer was wrong. It is called after the round, to keep the load light. */
export type Verify = () => void;

/** Makes one call that was prepared beforehand. */
export type Exchange = () => Promise<Verify>;

export function times<T>(count: number, next: () => T): T[] {
  return Array.from({ length: count }, next);
}

/** Sends `wave` calls at once and waits for them all, so that a fast server is no less busy than a slow one. */
export async function inWaves(exchanges: readonly Exchange[], wave: number): Promise<Verify[]> {
  const verdicts: Verify[] = [];
  for (let at = 0; at < exchanges.length; at += wave) {
    verdicts.push(...(await Promise.all(exchanges.slice(at, at + wave).map((send) => send()))));
  }
  return verdicts;
}

/** Calls on a timetable, whatever the server does. Each latency runs from when the call was due, in ms. */
export async function atRate(exchanges: readonly Exchange[], perSecond: number): Promise<number[]> {
  const answers: Promise<{ ms: number; verify: Verify }>[] = [];
  const inFlight = new Set<Promise<unknown>>();
  const start = performance.now();
  for (const [i, send] of exchanges.entries()) {
    const due = start + ((i + 1) * 1000) / perSecond;
    await until(due, inFlight);
    const answer = send()
      .catch(failLater)
      .then((verify) => ({ ms: performance.now() - due, verify }))
      .finally(() => inFlight.delete(answer));
    inFlight.add(answer);
    answers.push(answer);
  }
  const all = await Promise.all(answers);
  for (const { verify } of all) verify();
  return all.map(({ ms }) => ms);
}

const failLater =
  (error: unknown): Verify =>
  () => {
    throw error;
  };

const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(4));

/** Timers are up to a millisecond late, which would blur both sides alike. So when no answer is awaited, it blocks. */
async function until(due: number, inFlight: ReadonlySet<Promise<unknown>>): Promise<void> {
  const left = () => due - performance.now();
  while (inFlight.size > 0 && left() > 0) await Promise.race([...inFlight, sleep(left())]);
  await nextTurn();
  if (left() > 0) Atomics.wait(NEVER_WOKEN, 0, 0, left());
}
