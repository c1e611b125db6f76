import type { Lab } from "../lab.js";
import { searches } from "../load/workloads.js";
import { costs } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import { mean } from "../measure/stats.js";
import { digits, type Row } from "../report/row.js";
import { cheaperRow, listings, openFgaSides } from "../servers/openfga.js";

/** A filter decision, with `parent` stored in the index. */
export async function* filter(lab: Lab): AsyncGenerator<Row> {
  const callers = await lab.callers();
  const openFga = await openFgaSides(lab, listings(callers), lab.calls / 64);
  const { sides, latencyRow } = contest(lab, await startPair(lab), searches(callers));
  const cost = await costs(lab.rounds, { ...sides, ...openFga });
  yield floorRow("A filter decision", cost, 1.5);
  const row = cheaperRow("A filter decision, against OpenFGA's ListObjects", 50, cost);
  const documents = mean(callers.map(({ visible }) => visible.size));
  yield { ...row, behind: `${row.behind}; the mean caller sees ${digits(documents)} documents` };
  yield await latencyRow("p99 of a filter decision");
}
