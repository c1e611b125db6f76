import { atRate, type Exchange, times } from "../load/drive.js";
import { digits } from "../report/row.js";
import type { Profiler } from "./profile.js";
import { type Figure, interleave, percentile, ratio } from "./stats.js";

/** Calls a second. */
export const RATE = 1_000;

export interface Latencies {
  readonly p99: Figure;
  readonly summary: string;
}

/** Sluice's latency beside the floor's, from servers that are already warm. */
export async function latencies(
  { rounds, calls }: { rounds: number; calls: number },
  next: Record<"sluice" | "floor", () => Exchange>,
  profiler?: Profiler,
): Promise<Latencies> {
  const { sluice, floor } = await interleave(rounds, {
    sluice: async () => {
      const exchanges = times(calls, next.sluice);
      const stopProfiling = await profiler?.start();
      return atRate(exchanges, RATE).finally(stopProfiling);
    },
    floor: () => atRate(times(calls, next.floor), RATE),
  });
  const p99 = (ms: readonly number[]) => percentile(ms, 99);
  const summarise = (ms: number[]) => `p50 ${digits(percentile(ms, 50))} ms, p99 ${digits(p99(ms))} ms`;
  return {
    p99: { ...ratio(sluice.map(p99), floor.map(p99)), value: p99(sluice.flat()) / p99(floor.flat()) },
    summary: `at ${digits(RATE)} calls a second, Sluice ${summarise(sluice.flat())}; floor ${summarise(floor.flat())}`,
  };
}
