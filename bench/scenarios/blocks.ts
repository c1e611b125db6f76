import { ok } from "node:assert/strict";
import type { Tuple } from "../../src/graph/types.js";
import { DIVISION_TUPLES, nameOf, tuplesOf } from "../corpus/division.js";
import { assertExact } from "../corpus/filter-check.js";
import { Oracle } from "../corpus/oracle.js";
import { type Person, peopleOf } from "../corpus/people.js";
import type { Lab } from "../lab.js";
import { type Caller, signIn } from "../load/callers.js";
import { prepareCheck, readAnswer } from "../load/check.js";
import { Connection } from "../load/connection.js";
import type { Exchange } from "../load/drive.js";
import { SEARCH_BODY, searches } from "../load/workloads.js";
import { costs, side } from "../measure/cost.js";
import { contest, floorRow, startPair } from "../measure/pair.js";
import { average } from "../measure/stats.js";
import { micros, type Row } from "../report/row.js";
import type { Sluice } from "../servers/sluice.js";

const BLOCKS = 100_000;

/** Filters for a caller who is blocked from 100,000 documents. */
export async function* blocks(lab: Lab): AsyncGenerator<Row> {
  const { person, tuples } = outcast();
  const [caller] = await signIn([person]);
  ok(caller);
  const pair = await startPair(lab, { moreTuples: tuples, signs: true });

  const { sides } = contest(lab, pair, searches([caller], "/search-by-id"), {
    calls: Math.ceil(lab.calls / 4),
  });
  yield floorRow("A filter of ids under 100,000 blocks", await costs(lab.rounds, sides));

  const search = searchByReference(pair.sluice, caller);
  const { sluice } = await costs(lab.rounds, {
    sluice: side(pair.sluice, () => search, { calls: 2, wave: 1 }),
  });
  yield {
    work: "A filter that lists 100,000 blocks",
    ...average(sluice.map((each) => each / 1000)),
    unit: " ms of CPU",
    behind: `${micros(sluice)} to issue a reference and resolve it, with \`parent\` stored`,
  };
}

/** Someone with ordinary grants, who loses half of them, and is blocked from other divisions' documents too. */
function outcast(): { person: Person; tuples: Tuple[] } {
  const before = peopleOf(DIVISION_TUPLES, 100).find(
    ({ visible }) => visible.size > 100 && visible.size < 300,
  );
  ok(before, "nobody has grants of an ordinary size");
  const { user, visible } = before;
  const lost = [...visible].filter((_, i) => i % 2 === 0);
  const foreign = Array.from({ length: BLOCKS - lost.length }, (_, i) => nameOf("document", 1, i));
  const tuples = [...lost, ...foreign].map((object) => ({ user, relation: "blocked", object }));
  const oracle = new Oracle([...tuplesOf(0), ...tuples]);
  return { person: { ...before, oracle, visible: oracle.visibleTo(user) }, tuples };
}

/** With `parent` stored, the filter has to name every block, which no header can hold. */
function searchByReference({ address, httpUrl }: Sluice, caller: Caller): Exchange {
  const request = { method: "POST", path: "/search", token: caller.token, body: SEARCH_BODY } as const;
  const check = prepareCheck(new Connection(address), request);
  return async () => {
    const { ref } = JSON.parse(readAnswer(await check()).headers.get("x-sluice-filter") ?? "");
    const response = await fetch(`${httpUrl}/v1/filter`, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify({ ref }),
    });
    const text = await response.text();
    ok(response.ok, text);
    return () => assertExact(JSON.parse(text).filter, caller);
  };
}
