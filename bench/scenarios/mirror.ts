import { equal } from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { DIVISION_TUPLES } from "../corpus/division.js";
import type { Lab } from "../lab.js";
import { reads } from "../load/workloads.js";
import { side, warm } from "../measure/cost.js";
import { longestPauses, pauseRow } from "../measure/pause.js";
import { digits, type Row } from "../report/row.js";
import { startStore } from "../servers/openfga-store.js";
import { startSluice } from "../servers/sluice.js";

const COPIED = "copied the OpenFGA store";
/** Long enough for a finished copy to be put into service. */
const HANDOVER_MS = 1_000;

/**
 * How long calls wait while the mirror is built afresh. OpenFGA gives out 100 tuples a call, so the store is a
 * tenth of the usual size. It runs on the load's core, as it would on another machine.
 */
export async function* mirror(lab: Lab): AsyncGenerator<Row> {
  const size = Math.ceil(lab.tuples / 10 / DIVISION_TUPLES) * DIVISION_TUPLES;
  const callers = await lab.callers(size);
  const { server, storeId } = await startStore(lab, size);
  const openfga = { apiUrl: server.url, storeId, sync: { rebuildEvery: "1s" } };
  const sluice = await startSluice(lab, { size: 0, openfga });

  /** Waits for the next copy to be in service, and gives the milliseconds that making it took. */
  async function rebuild(): Promise<number> {
    const { tuples, ms } = await sluice.logged(COPIED, sluice.timesLogged(COPIED) + 1);
    equal(tuples, size);
    await sleep(HANDOVER_MS);
    return Number(ms);
  }

  const loadMs = await rebuild();
  const next = sluice.ask(reads(callers, size));
  await warm({ sluice: side(sluice, next, lab) });
  const pauses = await longestPauses(lab.rounds, next, rebuild, sluice.profiler);
  yield pauseRow(`Longest pause in a mirror rebuild, at ${digits(size)} tuples`, pauses, loadMs);
}
