import type { Check, RelationCheck, Requirement, Target } from "../config/policy.js";
import type { Answers } from "../graph/types.js";
import { Denial } from "../lib/denial.js";
import type { Facts } from "./facts.js";
import { reasonOf, Unmet } from "./unmet.js";

/** One thing that was checked. It passed unless it has a denial. */
export type Step = ({ readonly requirement: string } | (Target & { readonly user: string })) & {
  readonly denial: Denial | undefined;
};

export interface Examinee {
  readonly facts: Facts;
  readonly steps: Step[];
  /** The principal's answers, then the actor's. */
  askers(): readonly Answers[];
}

/** Gives the denial, or nothing when all pass. A definite no outranks an outage, which a rule may wave through. */
export async function checkAll(checks: readonly Check[], examinee: Examinee): Promise<Denial | undefined> {
  let outage: Denial | undefined;
  for (const check of checks) {
    const denial = await checkOne(check, examinee);
    if (denial && !isOutage(denial)) return denial;
    outage ??= denial;
  }
  return outage;
}

/** Like CEL's `||`: one that passes settles it, whatever became of the others. */
async function checkAny(checks: readonly Check[], examinee: Examinee): Promise<Denial | undefined> {
  let worst: Denial | undefined;
  for (const check of checks) {
    const denial = await checkOne(check, examinee);
    if (!denial || denial.reason === "internal_error") return denial;
    if (!worst || weightOf(denial) > weightOf(worst)) worst = denial;
  }
  return worst;
}

/** When no alternative passes, the denial that tells most: one that might have passed, then a specific no. */
function weightOf(denial: Denial): number {
  if (denial.status !== 403) return 2;
  return ["requirement_failed", "expression_failed"].includes(reasonOf(denial)) ? 0 : 1;
}

async function checkOne(check: Check, examinee: Examinee): Promise<Denial | undefined> {
  try {
    if (check.kind === "require") return checkRequirement(check, examinee);
    if (check.kind === "relation") return await checkRelation(check, examinee);
    if (check.kind === "when" && !check.applies(examinee.facts)) return undefined;
    return await (check.kind === "anyOf" ? checkAny : checkAll)(check.of, examinee);
  } catch (thrown) {
    return Denial.from(thrown);
  }
}

function checkRequirement(requirement: Requirement, { facts, steps }: Examinee): Denial | undefined {
  const denial = requirement.holds(facts) ? undefined : new Unmet(requirement, facts);
  steps.push({ requirement: requirement.source, denial });
  return denial;
}

/** The questions go out together, so that a fallback costs one round trip. */
async function checkRelation(check: RelationCheck, examinee: Examinee): Promise<Denial | undefined> {
  const targets = check.targets(examinee.facts);
  const steps = await Promise.all(
    targets.flatMap((target) => examinee.askers().map((asker) => ask(asker, target))),
  );
  examinee.steps.push(...steps);
  const denials = steps.flatMap(({ denial }) => denial ?? []);
  return denials.find((denial) => !isOutage(denial)) ?? denials[0];
}

async function ask(asker: Answers, { action, relation, resource }: Target): Promise<Step> {
  const { user } = asker;
  let denial: Denial | undefined;
  try {
    if (!(await asker.check(resource, relation))) {
      denial = new Denial("not_permitted", `${user} is not ${relation} of ${resource}`);
    }
  } catch (thrown) {
    denial = Denial.from(thrown);
  }
  return { action, relation, resource, user, denial };
}

/** Something that the decision hangs on is down. An identity provider does not count: nobody is known then. */
export function isOutage({ reason }: Denial): boolean {
  return reason === "openfga_unavailable" || reason === "lookup_unavailable";
}
