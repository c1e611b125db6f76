import { Denial } from "../../lib/denial.js";
import { HEADERS } from "../../lib/header-names.js";
import type { Json } from "../../lib/json.js";
import type { Decision, Header } from "../decision.js";
import type { Evaluation } from "../evaluation.js";
import type { Facts } from "../facts.js";
import type { Postage } from "../filter/envelope.js";
import { worded } from "./answer.js";
import { computeAll, type Grant, grantOf } from "./grant.js";
import { fitsProxy, type Mutation, mutationOf } from "./mutation.js";
import { fieldsOf, metadataOf, type Occasion, recordOf } from "./record.js";

/** The evaluations of a request's messages: one, unless it is a batch. */
export type Batch = readonly [Evaluation, ...Evaluation[]];

/** The decision for a request whose messages are all permitted. Throws if what it must send cannot be. */
export function permit(batch: Batch, occasion: Occasion): Decision {
  const [first] = batch;
  const facts = factsOf(first);
  const { outputs } = facts.rule;
  if (batch.length > 1 && batch.some(({ outcome }) => outcome === "respond")) {
    throw new Denial("batch_inconsistent", "a rule that responds by itself cannot answer for a batch");
  }
  const { grant, mutation } = outputs.respond
    ? keptHere(first, occasion.id)
    : sentUpstream(batch, occasion.id);

  const reply = outputs.respond && worded(outputs.respond, facts, 200);
  const fields = fieldsOf([...computeAll(outputs.audit, facts), ...batchFields(batch)]);
  const ruling = { outcome: first.outcome, status: reply?.status, filter: grant.envelope, fields };
  const record = recordOf(occasion, ruling, first);
  const metadata = metadataOf(record, computeAll(outputs.metadata, facts));
  const responseHeaders = computeAll(outputs.responseHeaders, facts);
  if (mutation) return { pass: true, record, metadata, responseHeaders, ...mutation };

  const { status = 200, body = "", headers = [] } = reply ?? {};
  responseHeaders.push(...headers, [HEADERS.decisionId, occasion.id]);
  return { pass: false, record, metadata, responseHeaders, status, body };
}

function factsOf({ facts }: Evaluation): Facts {
  if (!facts) throw new Error("a permitted message has no rule");
  return facts;
}

function keptHere(evaluation: Evaluation, id: string): { grant: Grant; mutation?: undefined } {
  return {
    grant: grantOf(evaluation, factsOf(evaluation), id, postageFor(evaluation, Number.POSITIVE_INFINITY)),
  };
}

/** If the client's own headers leave no room for the filter, a reference may still fit. */
function sentUpstream(batch: Batch, id: string): { grant: Grant; mutation: Mutation } {
  const [{ policy, request }] = batch;
  for (const budget of [policy.settings.limits.filterHeader, 0]) {
    const grant = commonGrant(batch, id, postageFor(batch[0], budget));
    const headers: Header[] = [[HEADERS.decisionId, id], ...grant.headers, ...signedContext(batch, grant)];
    const mutation = mutationOf(request.plain, policy, {
      headers,
      cookies: grant.cookies,
      strip: strippedBy(batch),
    });
    if (fitsProxy(mutation, request.plain, policy)) return { grant, mutation };
  }
  throw new Denial("headers_too_large", "with Sluice's own, the headers would pass the proxy's limits");
}

export function strippedBy(batch: Batch) {
  return batch.flatMap(({ facts }) => facts?.rule.access?.authenticators.flatMap(({ strip }) => strip) ?? []);
}

function commonGrant([first, ...others]: Batch, id: string, postage: Postage): Grant {
  const grant = grantOf(first, factsOf(first), id, postage);
  const spelling = (each: Grant) => JSON.stringify({ ...each, headers: each.headers.toSorted() });
  if (others.some((other) => spelling(grantOf(other, factsOf(other), id, postage)) !== spelling(grant))) {
    throw new Denial("batch_inconsistent", "the messages of the batch would send different headers");
  }
  return grant;
}

/** Equal questions in one batch get one `ref`, and so the same header. */
function postageFor({ policy, identity }: Evaluation, budget: number): Postage {
  let last: { text: string; ref: string } | undefined;
  const seal = (question: Json) => {
    const text = JSON.stringify(question);
    if (last?.text !== text)
      last = { text, ref: policy.signer?.seal(question, Date.now(), identity?.expiresAt) ?? "" };
    return last.ref;
  };
  return { budget, policy, seal };
}

function signedContext(batch: Batch, { headers, actor, claims, audience }: Grant): Header[] {
  const [{ policy, facts, identity, target }] = batch;
  const { signer } = policy;
  if (!signer || facts?.principal === undefined) return [];
  const shared = (key: "action" | "resource") =>
    batch.every((evaluation) => evaluation.target[key] === target[key]) ? target[key] : undefined;
  const context = {
    subject: facts.principal,
    actor,
    audience,
    action: shared("action"),
    resource: shared("resource"),
    claims,
    filterHeader: headers.find(([name]) => name === HEADERS.filter)?.[1],
    notAfter: identity?.expiresAt,
  };
  return [[signer.header, signer.sign(context, Date.now())]];
}

/** The record's own columns describe a batch's first message, so the audit gets them all here. */
function batchFields(batch: Batch): [string, Json][] {
  if (batch.length === 1) return [];
  const messages = batch.map(({ facts, target: { action, resource } }) => ({
    rule: facts?.rule.id,
    action,
    resource,
  }));
  return [["batch", messages]];
}
