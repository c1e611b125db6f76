import { setTimeout as sleep } from "node:timers/promises";
import { type Exchange, inWaves, times } from "../load/drive.js";
import { cpuMicros } from "./proc.js";
import type { Profiler } from "./profile.js";
import { interleave, mapValues } from "./stats.js";

export const WARM_ROUNDS = 6;

const WAVE = 32;
/** Work that a server puts off, such as writing audit records, is still its cost. */
const SETTLE_MS = 60;

/** Whose CPU time counts. */
export interface Metered {
  readonly pids: readonly number[];
  readonly profiler?: Profiler | undefined;
}

/** Runs one round, checks its answers, and gives the microseconds of CPU that each one took. */
export type Side = (isCounted: boolean) => Promise<number>;

export interface Load {
  readonly calls: number;
  /** Calls in flight together. */
  readonly wave?: number;
}

export function side(server: Metered, next: () => Exchange, { calls, wave = WAVE }: Load): Side {
  const spent = () => server.pids.reduce((sum, pid) => sum + cpuMicros(pid), 0);
  return async (isCounted) => {
    const exchanges = times(calls, next);
    const stopProfiling = isCounted ? await server.profiler?.start() : undefined;
    const before = spent();
    const verdicts = await inWaves(exchanges, wave);
    await sleep(SETTLE_MS);
    const micros = spent() - before;
    await stopProfiling?.();
    for (const verify of verdicts) verify();
    return micros / calls;
  };
}

export async function warm(sides: Record<string, Side>): Promise<void> {
  await interleave(
    WARM_ROUNDS,
    mapValues(sides, (run) => () => run(false)),
  );
}

/** Warms every side alike, then gives each one's cost in every round. */
export async function costs<Name extends string>(
  rounds: number,
  sides: Record<Name, Side>,
): Promise<Record<Name, number[]>> {
  await warm(sides);
  return interleave(
    rounds,
    mapValues(sides, (run) => () => run(true)),
  );
}
