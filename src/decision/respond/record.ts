import type { Policy } from "../../config/policy.js";
import type { Denial } from "../../lib/denial.js";
import type { Json } from "../../lib/json.js";
import type { PlainRequest } from "../../lib/request.js";
import type { DecisionRecord, Outcome } from "../../telemetry/record.js";
import type { Evaluation } from "../evaluation.js";
import { reasonOf } from "../unmet.js";

/** What is known of a decision before any rule is. */
export interface Occasion {
  readonly id: string;
  readonly request: PlainRequest | undefined;
  readonly policy: Policy | undefined;
}

export interface Ruling extends Pick<DecisionRecord, "filter" | "fields"> {
  readonly outcome: Outcome;
  readonly denial?: Denial | undefined;
  readonly status?: number | undefined;
}

export function recordOf(
  { id, request, policy }: Occasion,
  ruling: Ruling,
  evaluation?: Evaluation,
): DecisionRecord {
  const { outcome, denial, filter, fields } = ruling;
  const { action, resource } = evaluation?.target ?? {};
  return {
    id,
    time: Date.now(),
    outcome,
    reason: denial ? reasonOf(denial) : "allowed",
    status: ruling.status ?? denial?.status ?? 200,
    detail: denial?.message,
    revision: policy?.revision ?? "",
    requestId: request?.id,
    traceparent: request?.traceparent ?? request?.headers.get("traceparent"),
    method: request?.method ?? "",
    host: request?.host ?? "",
    path: evaluation?.request.path ?? request?.target.split(/[?#]/, 1)[0] ?? "",
    clientAddress:
      evaluation?.request.ip ?? (request && (policy?.clientAddress(request) ?? request.source.address)) ?? "",
    rule: evaluation?.facts?.rule.id,
    principal: evaluation?.facts?.principal,
    actor: evaluation?.actor,
    action,
    resource,
    engine: evaluation?.engine ?? "none",
    filter,
    fields,
    fault: denial?.reason === "internal_error" ? (denial.cause ?? denial) : undefined,
  };
}

export function metadataOf(
  record: DecisionRecord,
  own: Iterable<readonly [string, Json]> = [],
): Record<string, Json> {
  const metadata: Record<string, Json> = { decision_id: record.id, reason: record.reason };
  const { rule } = record;
  if (rule !== undefined) {
    const slash = rule.indexOf("/");
    metadata.mapping = rule.slice(0, slash);
    metadata.rule = rule.slice(slash + 1);
  }
  if (record.principal !== undefined) metadata.principal = record.principal;
  for (const [name, value] of own) metadata[name] = value;
  return metadata;
}

export function fieldsOf(entries: readonly (readonly [string, Json])[]): DecisionRecord["fields"] {
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}
