import { setImmediate as nextTurn } from "node:timers/promises";
import type { Policy } from "../config/policy.js";
import { Denial } from "../lib/denial.js";
import type { PlainRequest } from "../lib/request.js";
import type { Decision } from "./decision.js";
import { Evaluation, type StandIns } from "./evaluation.js";
import { Incoming } from "./incoming.js";
import { deny, letThrough } from "./respond/deny.js";
import { type Batch, permit } from "./respond/permit.js";
import type { Occasion } from "./respond/record.js";

export interface Examination {
  readonly decision: Decision;
  /** How it came about: one for each message that was looked at. */
  readonly evaluations: readonly Evaluation[];
}

/** From a plain request to a plain decision. It records nothing, and never fails. */
export async function examine(
  request: PlainRequest,
  policy: Policy,
  id: string,
  standIns?: StandIns,
): Promise<Examination> {
  const occasion = { id, request, policy };
  try {
    const batch = await evaluateAll(new Incoming(request, policy), policy, standIns);
    return { decision: conclude(batch, occasion), evaluations: batch };
  } catch (thrown) {
    return { decision: deny(Denial.from(thrown), occasion), evaluations: [] };
  }
}

/** Each message of a batch is matched and decided by itself, up to the first that is denied. */
async function evaluateAll(
  request: Incoming,
  policy: Policy,
  standIns: StandIns | undefined,
): Promise<Batch> {
  const batch: [Evaluation, ...Evaluation[]] = [await new Evaluation(request, policy, 0, standIns).run()];
  while (batch.length < request.messageCount && batch.at(-1)?.outcome !== "deny") {
    await nextTurn();
    if (Date.now() > request.plain.deadline) throw new Denial("deadline_exceeded", "the batch took too long");
    batch.push(await new Evaluation(request, policy, batch.length, standIns).run());
  }
  return batch;
}

function conclude(batch: Batch, occasion: Occasion): Decision {
  const blamed = batch.find(({ outcome }) => outcome === "deny") ?? batch.find(({ denial }) => denial);
  if (blamed?.denial) {
    const { denial, outcome } = blamed;
    return outcome === "deny" ? deny(denial, occasion, blamed) : letThrough(denial, occasion, blamed, batch);
  }
  try {
    return permit(batch, occasion);
  } catch (thrown) {
    // What a rule sends is part of its decision: a header that cannot be made denies the request.
    for (const evaluation of batch) evaluation.denial = Denial.from(thrown);
    return conclude(batch, occasion);
  }
}
