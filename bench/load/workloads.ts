import { equal } from "node:assert/strict";
import { idOf } from "../corpus/division.js";
import { assertExact } from "../corpus/filter-check.js";
import { questionsFrom } from "../corpus/people.js";
import { cycle } from "../corpus/random.js";
import type { Caller } from "./callers.js";
import type { Answer, HttpRequest } from "./check.js";

export interface Case extends HttpRequest {
  /** Throws unless this is the answer that the oracle expects. */
  verify(answer: Answer): void;
}

/** Each call begins the same endless series anew, so that two servers can be asked the same things. */
export type Workload = () => () => Case;

export const SEARCH_BODY = Buffer.from(JSON.stringify({ query: "What is our travel policy?", limit: 10 }));

export function assertDecision({ isAllowed, headers }: Answer, user: string, expected: boolean): void {
  const said = isAllowed ? headers.get("x-sluice-principal") : headers.get("x-sluice-reason");
  equal(said, expected ? user : "not_permitted");
}

/** Reads of single documents. `verifyMore` looks further into each one that is allowed. */
export function reads(
  callers: readonly Caller[],
  size: number,
  verifyMore?: (answer: Answer, user: string, document: string) => void,
): Workload {
  return () => {
    const next = questionsFrom(callers, size);
    return () => {
      const { asker, document, isAllowed } = next();
      return {
        method: "GET",
        path: `/documents/${idOf(document)}`,
        token: asker.token,
        verify(answer) {
          assertDecision(answer, asker.user, isAllowed);
          if (isAllowed) verifyMore?.(answer, asker.user, document);
        },
      };
    };
  };
}

/** Searches, each of which must come back with the caller's exact filter. */
export function searches(callers: readonly Caller[], path = "/search"): Workload {
  const proven = new Map<Caller, string>();
  function verify(answer: Answer, caller: Caller): void {
    assertDecision(answer, caller.user, true);
    const envelope = answer.headers.get("x-sluice-filter") ?? "";
    if (proven.get(caller) !== envelope) assertExact(JSON.parse(envelope).filter, caller);
    proven.set(caller, envelope);
  }
  return () => {
    let turn = 0;
    return () => {
      const caller = cycle(callers, turn++);
      const { token } = caller;
      return { method: "POST", path, token, body: SEARCH_BODY, verify: (answer) => verify(answer, caller) };
    };
  };
}
