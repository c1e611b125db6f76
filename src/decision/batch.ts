import { setImmediate as nextTurn } from "node:timers/promises";
import type { CredentialPlace } from "../identity/types.js";
import { Denial } from "../lib/denial.js";
import type { Evaluation } from "./evaluation.js";

/** The evaluations of a request's messages: one, unless it is an MCP batch. */
export type Batch = [Evaluation, ...Evaluation[]];

/** Whether a rule has found messages that nobody has decided, and that a denial has not made moot. */
export function isUnfinished(batch: Batch): boolean {
  return batch.length < batch[0].request.messageCount && batch.at(-1)?.outcome !== "deny";
}

/** Each message is matched and decided by itself, up to the first that is denied. */
export async function finishBatch(batch: Batch): Promise<void> {
  const [first] = batch;
  while (isUnfinished(batch)) {
    await nextTurn();
    if (Date.now() > first.request.plain.deadline) {
      throw new Denial("deadline_exceeded", "the batch took too long");
    }
    batch.push(await first.sibling(batch.length).run());
  }
}

/** The credentials that the batch's rules keep from the upstream. */
export function strippedBy(batch: Batch): CredentialPlace[] {
  const places: CredentialPlace[] = [];
  for (const { facts } of batch) {
    for (const { strip } of facts?.rule.access?.authenticators ?? []) places.push(...strip);
  }
  return places;
}
