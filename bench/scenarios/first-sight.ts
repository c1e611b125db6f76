import { cycle } from "../corpus/random.js";
import type { Lab } from "../lab.js";
import { signIn } from "../load/callers.js";
import { reads } from "../load/workloads.js";
import { costs, WARM_ROUNDS, warm } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import type { Row } from "../report/row.js";

/** Every call brings a token that Sluice has not seen, and so has to verify. */
export async function* firstSight(lab: Lab): AsyncGenerator<Row> {
  const callers = await lab.callers();
  const calls = Math.ceil(lab.calls / 4);
  const length = calls * (WARM_ROUNDS + lab.rounds);
  const newcomers = await signIn(Array.from({ length }, (_, i) => cycle(callers, i)));
  const pair = await startPair(lab);
  // Tokens are slow to mint, so most of the warming is done with known ones.
  await warm(contest(lab, pair, reads(callers, lab.tuples)).sides);
  const { sides } = contest(lab, pair, reads(newcomers, lab.tuples), { calls });
  yield floorRow("A decision on a token's first sight", await costs(lab.rounds, sides));
}
