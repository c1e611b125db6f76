import type { Policy } from "../config/policy.js";
import { Denial } from "../lib/denial.js";
import type { PlainRequest } from "../lib/request.js";
import { type Batch, finishBatch, isUnfinished } from "./batch.js";
import type { Decision } from "./decision.js";
import { Evaluation, type StandIns } from "./evaluation.js";
import { Incoming } from "./incoming.js";
import { deny, letThrough } from "./respond/deny.js";
import { permit } from "./respond/permit.js";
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
    const batch: Batch = [await new Evaluation(new Incoming(request, policy), policy, standIns).run()];
    for (;;) {
      if (isUnfinished(batch)) await finishBatch(batch);
      const decision = conclude(batch, occasion);
      // A header or an audit field may have been the first to read `mcp`, and so to find a batch.
      if (decision.record.outcome === "deny" || !isUnfinished(batch)) return { decision, evaluations: batch };
    }
  } catch (thrown) {
    return { decision: deny(Denial.from(thrown), occasion), evaluations: [] };
  }
}

function conclude(batch: Batch, occasion: Occasion): Decision {
  const blamed =
    batch.find(({ outcome }) => outcome === "deny") ??
    refuseResponder(batch) ??
    batch.find(({ denial }) => denial);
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

/** A rule that responds by itself cannot answer for other messages, and they must not carry it upstream. */
function refuseResponder(batch: Batch): Evaluation | undefined {
  const responder = batch.length > 1 ? batch.find(({ outcome }) => outcome === "respond") : undefined;
  if (!responder) return undefined;
  responder.denial = new Denial("batch_inconsistent", "a rule would respond for a whole batch");
  return responder;
}
