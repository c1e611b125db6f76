import { DIVISION_TUPLES, nameOf, POPULATION, tuplesOf } from "../corpus/division.js";
import { Random } from "../corpus/random.js";
import type { Lab } from "../lab.js";
import { costs } from "../measure/cost.js";
import type { Row } from "../report/row.js";
import { graphSide, type Job } from "../servers/graph.js";
import { growthRow } from "./scale.js";

/** A tuple added to the index or deleted from it, as the mirror does for each change. */
export async function* write(lab: Lab): AsyncGenerator<Row> {
  const sideOf = (size: number) => graphSide(lab, size, shares(lab.calls * 5));
  const sides = { small: await sideOf(DIVISION_TUPLES), large: await sideOf(lab.largest) };
  yield growthRow(lab, "A tuple write", await costs(lab.rounds, sides));
}

/** New shares of the head office's popular documents, whose lists of viewers grow with the corpus. */
function shares(count: number): () => { job: Job; expected: boolean[] } {
  const random = new Random(count);
  const existing = new Set(tuplesOf(0).map(({ user, object }) => user + object));
  return () => {
    const tuples = Array.from({ length: count }, (_, i) => ({
      user: nameOf("user", 0, i % POPULATION.user),
      relation: "viewer",
      object: nameOf("document", 0, random.popular(POPULATION.document)),
    })).filter(({ user, object }) => !existing.has(user + object));
    return { job: { kind: "write", tuples }, expected: tuples.flatMap(() => [true, true]) };
  };
}
