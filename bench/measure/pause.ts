import { setTimeout as sleep } from "node:timers/promises";
import type { Exchange } from "../load/drive.js";
import { digits, type Row } from "../report/row.js";
import type { Profiler } from "./profile.js";
import { worst } from "./stats.js";

/** Each round takes a whole load. */
export const MOST_LOAD_ROUNDS = 3;

interface Paused {
  readonly pauseMs: number;
  readonly loadMs: number;
}

/** Runs `load` once a round, and gives each one's longest pause and its duration, in milliseconds. */
export async function longestPauses(
  rounds: number,
  next: () => Exchange,
  load: () => Promise<number>,
  profiler: Profiler | undefined,
): Promise<Paused[]> {
  const stopProfiling = await profiler?.start();
  const results: Paused[] = [];
  while (results.length < Math.min(rounds, MOST_LOAD_ROUNDS)) results.push(await probed(next, load));
  await stopProfiling?.();
  return results;
}

/** A pause is a time without an answer, for a caller who asks again a millisecond after each. */
async function probed(next: () => Exchange, load: () => Promise<number>): Promise<Paused> {
  let isOver = false;
  let longest = 0;
  async function probe(): Promise<void> {
    let answeredAt = performance.now();
    while (!isOver) {
      const verify = await next()();
      const now = performance.now();
      longest = Math.max(longest, now - answeredAt);
      answeredAt = now;
      verify();
      await sleep(1);
    }
  }
  const end = () => {
    isOver = true;
  };
  const [loadMs] = await Promise.all([load().finally(end), probe()]);
  return { pauseMs: longest, loadMs };
}

/** Against the quickest load. `unprobedMs` is of one without the probe, which stretches a load. */
export function pauseRow(work: string, rounds: readonly Paused[], unprobedMs: number): Row {
  const loadMs = Math.min(unprobedMs, ...rounds.map((round) => round.loadMs));
  const pauses = rounds.map(({ pauseMs }) => pauseMs);
  return {
    work,
    ...worst(pauses.map((ms) => (100 * ms) / loadMs)),
    unit: "% of the load time",
    target: { atMost: 2 },
    behind: `longest pause ${digits(Math.max(...pauses))} ms; load ${digits(loadMs)} ms`,
  };
}
