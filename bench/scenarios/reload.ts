import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import type { Lab } from "../lab.js";
import { reads } from "../load/workloads.js";
import { side, warm } from "../measure/cost.js";
import { longestPauses, pauseRow } from "../measure/pause.js";
import type { Row } from "../report/row.js";
import { startSluice } from "../servers/sluice.js";

/** How long calls wait while every tuple is read again. */
export async function* reload(lab: Lab): AsyncGenerator<Row> {
  const sluice = await startSluice(lab, { size: lab.tuples });
  const next = sluice.ask(reads(await lab.callers(), lab.tuples));
  await warm({ sluice: side(sluice, next, lab) });

  let revisions = 1;
  /** Gives the milliseconds that it took. A changed model is what makes Sluice read the tuples again. */
  async function reloadAll(): Promise<number> {
    await appendFile(join(sluice.folder, "model.fga"), `\ntype revision${++revisions}\n`);
    const askedAt = Date.now();
    process.kill(sluice.pid, "SIGHUP");
    return (await sluice.logged("configuration loaded", revisions)).time - askedAt;
  }

  const loadMs = await reloadAll();
  const pauses = await longestPauses(lab.rounds, next, reloadAll, sluice.profiler);
  yield pauseRow("Longest pause in a reload", pauses, loadMs);
}
