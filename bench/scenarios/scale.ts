import { DIVISION_TUPLES } from "../corpus/division.js";
import type { Lab } from "../lab.js";
import { reads, searches, type Workload } from "../load/workloads.js";
import { costs, side } from "../measure/cost.js";
import { ratio } from "../measure/stats.js";
import { digits, micros, type Row } from "../report/row.js";
import { largestSluice, startSluice } from "../servers/sluice.js";

/** The same callers, with the same grants, in the smallest corpus and in the largest. */
export async function* scale(lab: Lab): AsyncGenerator<Row> {
  const callers = await lab.callers(DIVISION_TUPLES);
  const large = await largestSluice(lab);
  const small = await startSluice(lab, { size: DIVISION_TUPLES });
  const compare = (workload: (size: number) => Workload) =>
    costs(lab.rounds, {
      small: side(small, small.ask(workload(DIVISION_TUPLES)), lab),
      large: side(large, large.ask(workload(lab.largest)), lab),
    });
  yield growthRow(lab, "A decision", await compare((size) => reads(callers, size)));
  yield growthRow(lab, "A filter", await compare(() => searches(callers)));
}

export function growthRow(
  lab: Lab,
  work: string,
  { small, large }: Record<"small" | "large", number[]>,
): Row {
  return {
    work: `${work}, from ${digits(DIVISION_TUPLES)} to ${digits(lab.largest)} tuples`,
    ...ratio(large, small),
    unit: "× as much",
    target: { atMost: 1.25 },
    behind: `from ${micros(small)} to ${micros(large)}`,
  };
}
