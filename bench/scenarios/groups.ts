import { corpus, DIVISION_TUPLES, nameOf, POPULATION } from "../corpus/division.js";
import { Oracle } from "../corpus/oracle.js";
import type { Person } from "../corpus/people.js";
import { Random } from "../corpus/random.js";
import type { Lab } from "../lab.js";
import { signIn } from "../load/callers.js";
import { reads } from "../load/workloads.js";
import { costs } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import type { Row } from "../report/row.js";

const GROUPS = 1_000;
/** That the groups are drawn from. In a smaller corpus, some of them hold nothing. */
const DIVISIONS = 10;

/** Callers whose tokens name 1,000 groups, each of which becomes a tuple of the request. */
export async function* groups(lab: Lab): AsyncGenerator<Row> {
  const calls = Math.ceil(lab.calls / 10);
  const callers = await signIn(joiners(lab.tuples, Math.ceil(calls / 4)));
  const { sides } = contest(lab, await startPair(lab), reads(callers, lab.tuples), { calls });
  yield floorRow("A decision for a caller with 1,000 groups", await costs(lab.rounds, sides));
}

function joiners(size: number, count: number): Person[] {
  const oracle = new Oracle([...corpus(Math.min(size, DIVISIONS * DIVISION_TUPLES))].flat());
  const random = new Random(GROUPS);
  return Array.from({ length: count }, (_, i) => {
    const user = nameOf("user", 0, i);
    const groups = new Set<string>();
    while (groups.size < GROUPS) {
      groups.add(nameOf("group", random.below(DIVISIONS), random.below(POPULATION.group)));
    }
    const claimed = [...groups];
    return { user, division: 0, claimed, visible: oracle.visibleTo(user, claimed), oracle };
  });
}
