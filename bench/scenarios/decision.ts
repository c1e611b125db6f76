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
  const { sides, latencyRow } = contest(lab, await startPair(lab), reads(callers, lab.tuples));
  const cost = await costs(lab.rounds, { ...sides, ...openFga });
  yield floorRow("A whole decision", cost, 1);
  yield cheaperRow("A whole decision, against OpenFGA's Check", 25, cost);
  yield await latencyRow("p99 of a whole decision");
}
