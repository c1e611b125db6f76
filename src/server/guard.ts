import type { Decider, Decision, Pass, Reply } from "../decision/decision.js";
import { Denial } from "../lib/denial.js";
import { HEADERS } from "../lib/header-names.js";
import type { PlainRequest } from "../lib/request.js";
import { isSendable } from "./headers.js";

/** The part of a decision that a transport sends. */
export type Sendable = SendablePass | SendableReply;
export type SendablePass = Omit<Pass, "record">;
export type SendableReply = Omit<Reply, "record">;

export const LAST_RESORT: SendableReply = {
  pass: false,
  status: 500,
  body: "",
  responseHeaders: [[HEADERS.reason, "internal_error"]],
  metadata: { reason: "internal_error" },
};

/** Gives the decision back if all its headers can be sent, and throws otherwise. */
export function vetted(decision: Decision): Sendable {
  if (!decision.pass) return withSendableHeaders(decision);
  if (decision.setHeaders.every(isSendable) && decision.responseHeaders.every(isSendable)) return decision;
  throw new Denial("invalid_header_value", "a header holds a character that cannot be sent");
}

/** A denial for `cause`, even if the decider cannot give one: a proxy may read our failure as an allow. */
export function refusal(decider: Decider, cause: unknown, request?: PlainRequest): SendableReply {
  try {
    return withSendableHeaders(decider.refuse(cause, request));
  } catch {
    return LAST_RESORT;
  }
}

function withSendableHeaders(reply: Reply): SendableReply {
  const { responseHeaders } = reply;
  return responseHeaders.every(isSendable)
    ? reply
    : { ...reply, responseHeaders: responseHeaders.filter(isSendable) };
}
