import type { DenialAnswer } from "../../config/policy.js";
import type { Denial } from "../../lib/denial.js";
import { HEADERS } from "../../lib/header-names.js";
import { type Batch, strippedBy } from "../batch.js";
import { attempt, computeKnown } from "../compute.js";
import type { Decision, Header, Pass, Reply } from "../decision.js";
import type { Evaluation } from "../evaluation.js";
import type { Facts } from "../facts.js";
import { envelopeOf } from "../filter/envelope.js";
import { reasonOf } from "../unmet.js";
import { overlaid, type Wording, worded } from "./answer.js";
import { challenges } from "./challenge.js";
import { errorBody } from "./error-body.js";
import { filterHeaders } from "./grant.js";
import { fitsProxy, mutationOf, noRoom } from "./mutation.js";
import { fieldsOf, metadataOf, type Occasion, type Ruling, recordOf } from "./record.js";

/** The reply to a denied request. */
export function deny(denial: Denial, occasion: Occasion, evaluation?: Evaluation): Reply {
  const { id } = occasion;
  const facts = evaluation && bindDecision(evaluation, denial, id);
  const own = facts && attempt(() => ownWording(denial, facts));
  const status = own?.status ?? denial.status;
  const format =
    evaluation?.nearestRule?.denials.format ?? occasion.policy?.settings.unmatched?.errorFormat ?? "problem";
  const { headers, body = "" } =
    own?.body === undefined ? errorBody({ denial, id, status, format, request: evaluation?.request }) : own;

  const advice: Header[] = denial.status === 503 ? [["retry-after", "1"]] : challenges(denial, facts);
  const responseHeaders: Header[] = [
    [HEADERS.reason, reasonOf(denial)],
    [HEADERS.decisionId, id],
    ...overlaid([...headers, ...(status === denial.status ? advice : [])], own?.headers ?? []),
  ];
  const { record, metadata } = account(occasion, { outcome: "deny", denial, status }, evaluation);
  return { pass: false, record, metadata, responseHeaders, status, body };
}

/** A denied request that its rule lets through. It carries nothing that an upstream could take for a grant. */
export function letThrough(
  denial: Denial,
  occasion: Occasion,
  evaluation: Evaluation,
  batch: Batch,
): Decision {
  const { policy, request, outcome } = evaluation;
  bindDecision(evaluation, denial, occasion.id);
  const [index] = batch.flatMap(({ facts }) => facts?.rule.access?.filter?.compiled.index ?? []);
  const filter = index && envelopeOf(false, index);
  const headers: Header[] = [[HEADERS.decisionId, occasion.id], ...(filter ? filterHeaders(filter) : [])];
  const mutation = mutationOf(request.plain, policy, { headers, cookies: [], strip: strippedBy(batch) });
  if (!fitsProxy(mutation, request.plain, policy)) return deny(noRoom(), occasion, evaluation);
  return {
    pass: true,
    responseHeaders: [],
    ...mutation,
    ...account(occasion, { outcome, denial, filter }, evaluation),
  };
}

function account(
  occasion: Occasion,
  { outcome, denial, status, filter }: Ruling,
  evaluation?: Evaluation,
): Pick<Pass, "record" | "metadata"> {
  const facts = evaluation?.facts;
  const known = (output: "audit" | "metadata") =>
    facts ? computeKnown(facts.rule.outputs[output], facts) : [];
  const record = recordOf(
    occasion,
    { outcome, denial, status, filter, fields: fieldsOf(known("audit")) },
    evaluation,
  );
  return { record, metadata: metadataOf(record, known("metadata")) };
}

function bindDecision({ facts, target }: Evaluation, denial: Denial, id: string): Facts | undefined {
  if (!facts) return undefined;
  const { action = "", resource = "" } = target;
  facts.decision = { id, allowed: false, reason: reasonOf(denial), status: denial.status, action, resource };
  return facts;
}

function ownWording(denial: Denial, facts: Facts): Wording | undefined {
  const { answers, login } = facts.rule.denials;
  if (login && denial.status === 401 && isBrowserNavigation(facts)) {
    return {
      status: 302,
      headers: [
        ["location", login(facts)],
        ["cache-control", "no-store"],
      ],
      body: "",
    };
  }
  const names = [reasonOf(denial), denial.reason, String(denial.status)];
  const fits = ({ reasons, when }: DenialAnswer) =>
    (!reasons || reasons.some((name) => names.includes(name))) && (!when || attempt(() => when(facts)));
  const answer = answers.find(fits);
  return answer && worded(answer, facts, denial.status);
}

function isBrowserNavigation({ request: { method, headers } }: Facts): boolean {
  return (method === "GET" || method === "HEAD") && /\btext\/html\b/i.test(headers.get("accept") ?? "");
}
