import type { Lab } from "../lab.js";
import type { Workload } from "../load/workloads.js";
import { micros, type Row } from "../report/row.js";
import type { Authorizer } from "../servers/authorizer.js";
import type { Setup } from "../servers/configuration.js";
import { startFloor } from "../servers/floor.js";
import { type Sluice, startSluice } from "../servers/sluice.js";
import { type Load, type Side, side } from "./cost.js";
import { latencies } from "./latency.js";
import { ratio } from "./stats.js";

type Name = "sluice" | "floor";

/** Sluice and the floor. They start together, and whatever one is asked, so is the other. */
export interface Pair {
  readonly sluice: Sluice;
  readonly floor: Authorizer;
}

export async function startPair(lab: Lab, setup: Partial<Setup> = {}, floorFlags?: string[]): Promise<Pair> {
  const sluice = await startSluice(lab, { size: lab.tuples, ...setup });
  return { sluice, floor: await startFloor(lab, floorFlags) };
}

export interface Contest {
  readonly sides: Record<Name, Side>;
  /** Goes on with the same series at a fixed rate. */
  latencyRow(work: string): Promise<Row>;
}

export function contest(lab: Lab, pair: Pair, workload: Workload, load: Load = lab): Contest {
  const next = { sluice: pair.sluice.ask(workload), floor: pair.floor.ask(workload) };
  return {
    sides: { sluice: side(pair.sluice, next.sluice, load), floor: side(pair.floor, next.floor, load) },
    async latencyRow(work) {
      const { p99, summary } = await latencies({ rounds: lab.rounds, calls: Math.ceil(lab.calls / 4) }, next);
      return { work, ...p99, unit: "× the floor", behind: summary };
    },
  };
}

export function floorRow(work: string, { sluice, floor }: Record<Name, number[]>, atMost?: number): Row {
  return {
    work,
    ...ratio(sluice, floor),
    unit: "× the floor",
    target: atMost === undefined ? undefined : { atMost },
    behind: `Sluice ${micros(sluice)}; floor ${micros(floor)}`,
  };
}
