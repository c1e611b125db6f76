import type { Lab } from "../lab.js";
import { reads } from "../load/workloads.js";
import { costs } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import type { Row } from "../report/row.js";
import { cheaperRow, checks, openFgaSides } from "../servers/openfga.js";

/** A whole decision: token, mapping, Check and audit record. */
export async function* decision(lab: Lab): AsyncGenerator<Row> {
  const callers = await lab.callers();
  const openFga = await openFgaSides(lab, checks(callers, lab.tuples), lab.calls / 25);
  const pair = await startPair(lab);
  const { sides, latencyRow } = contest(lab, pair, reads(callers, lab.tuples));
  const cost = await costs(lab.rounds, { ...sides, ...openFga });
  yield floorRow("A whole decision", cost, 1);
  yield cheaperRow("A whole decision, against OpenFGA's Check", 25, cost);
  yield await latencyRow("p99 of a whole decision");
  const alone = contest(lab, pair, reads(callers, lab.tuples), { calls: Math.ceil(lab.calls / 4), wave: 1 });
  yield floorRow("A whole decision, one call at a time", await costs(lab.rounds, alone.sides));
}
