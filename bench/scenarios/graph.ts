import { questionsFrom } from "../corpus/people.js";
import type { Lab } from "../lab.js";
import { times } from "../load/drive.js";
import { costs } from "../measure/cost.js";
import type { Row } from "../report/row.js";
import { graphSide } from "../servers/graph.js";
import { cheaperRow, checks, openFgaSides } from "../servers/openfga.js";

/** The graph's Check, in process, opened afresh for each question as it is for each request. */
export async function* graph(lab: Lab): AsyncGenerator<Row> {
  const callers = await lab.callers();
  const openFga = await openFgaSides(lab, checks(callers, lab.tuples), lab.calls / 25);
  const next = questionsFrom(callers, lab.tuples);
  const sluice = await graphSide(lab, lab.tuples, () => {
    const questions = times(lab.calls * 5, next);
    const tuples = questions.map(({ asker, document }) => ({
      user: asker.user,
      relation: "viewer",
      object: document,
    }));
    return { job: { kind: "check", tuples }, expected: questions.map(({ isAllowed }) => isAllowed) };
  });
  const cost = await costs(lab.rounds, { sluice, ...openFga });
  yield cheaperRow("The graph's Check, against OpenFGA's", 1000, cost);
}
