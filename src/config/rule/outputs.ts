import { Denial } from "../../lib/denial.js";
import { HEADERS } from "../../lib/header-names.js";
import { depthOf, type Json, type JsonObject } from "../../lib/json.js";
import { at, Problem } from "../../lib/problem.js";
import { RESERVED_CLAIMS } from "../../signing/signer.js";
import { gatherList, gatherMap, gatherParts, optional } from "../gather.js";
import type { Computed, Expressions } from "../language/expressions.js";
import { compileHeaderValue, compileJson, compileJsonObject, compileText } from "../language/values.js";
import type { Answer, Named, Outputs } from "../policy.js";
import type { DefaultsSpec, RuleSpec } from "../schema/mapping.js";
import type { Layers, Surroundings } from "./surroundings.js";

/** They frame the message or belong to one hop, so a wrong value breaks the proxy's own reading of it. */
const FRAMING_HEADERS = ["content-length", "transfer-encoding", "connection", "upgrade", "te", "keep-alive"];
const BUILT_IN_METADATA = ["mapping", "rule", "principal", "decision_id", "reason"];
const MAX_METADATA_DEPTH = 28;
const COOKIE_ATTRIBUTES = "Path=/; Secure; HttpOnly; SameSite=Lax";

export function compileOutputs(
  layers: Layers,
  spec: Pick<RuleSpec, "respond">,
  expressions: Expressions,
  { signer }: Surroundings,
): Outputs {
  const signed = <T>(compile: () => T): T => {
    if (!signer) {
      throw new Problem("this goes into the signed context", { hint: "add `signing` to Settings" });
    }
    return compile();
  };
  const fields = (data: JsonObject, reserved: Iterable<string>): Named<Json> => [
    ...gatherMap(data, (value, name) => {
      refuseReserved(name, reserved);
      return compileJson(value, expressions);
    }),
  ];
  const upstreamOnly = ["host", "cookie", ...(signer ? [signer.header] : [])];

  return gatherParts<Outputs>({
    // A rule's header replaces the default of the same name.
    headers: () => [
      ...new Map(layers.added("headers", (headers) => compileHeaders(headers, expressions, upstreamOnly))),
    ],
    cookies: () =>
      layers.last("cookies", (cookies) => [
        ...gatherMap(cookies, (text) => compileCookie(text, expressions)),
      ]) ?? [],
    responseHeaders: () => [
      ...(layers.last("responseHeaders", (headers) => compileHeaders(headers, expressions)) ?? []),
      ...(layers.last("responseCookies", (cookies) => compileSetCookies(cookies, expressions)) ?? []),
    ],
    claims: () =>
      layers.last("claims", (claims) => {
        gatherMap(claims, (_, name) => refuseReserved(name, RESERVED_CLAIMS));
        return signed(() => compileJsonObject(claims, expressions));
      }),
    audience: () => layers.last("audience", (text) => signed(() => compileText(text, expressions))),
    metadata: () =>
      layers.last("metadata", (data) => fields(data, BUILT_IN_METADATA).map(shallowEnough)) ?? [],
    audit: () => layers.last("audit", (data) => fields(data, [])) ?? [],
    respond: () =>
      at(layers.own.path, () => optional(spec, "respond", (answer) => compileAnswer(answer, expressions))),
  });
}

export function compileAnswer(spec: NonNullable<RuleSpec["respond"]>, expressions: Expressions): Answer {
  return gatherParts<Answer>({
    status: () => spec.status,
    headers: () => optional(spec, "headers", (headers) => compileHeaders(headers, expressions)) ?? [],
    body: () => optional(spec, "body", (body) => compileJson(body, expressions)),
  });
}

/** Protobuf parsers stop at some depth, and Envoy may take an answer that it cannot parse for an allow. */
function shallowEnough([name, compute]: Named<Json>[number]): Named<Json>[number] {
  const checked: Computed<Json> = (facts) => {
    const value = compute(facts);
    if (depthOf(value) <= MAX_METADATA_DEPTH) return value;
    throw new Denial("limit_exceeded", `the metadata "${name}" is nested over ${MAX_METADATA_DEPTH} deep`);
  };
  return [name, checked];
}

function compileHeaders(
  headers: Readonly<Record<string, string | readonly string[]>>,
  expressions: Expressions,
  alsoReserved: readonly string[] = [],
): Named<string> {
  const seen = new Set<string>();
  const compile = (text: string) => compileHeaderValue(text, expressions);
  const compiled = gatherMap(headers, (texts, written) => {
    const name = written.toLowerCase();
    refuseReserved(name, [...Object.values(HEADERS), ...FRAMING_HEADERS, ...alsoReserved]);
    if (seen.has(name)) throw new Problem(`"${name}" is given twice`, { atKey: true });
    seen.add(name);
    const values = typeof texts === "string" ? [compile(texts)] : gatherList(texts, compile);
    return values.map((value) => [name, value] as const);
  });
  return [...compiled.values()].flat();
}

/** What a cookie's value cannot hold is percent-encoded, so that it never adds a cookie or an attribute. */
function compileCookie(text: string, expressions: Expressions): Computed<string> {
  const compute = compileHeaderValue(text, expressions);
  return (facts) => compute(facts).replace(/[^!-~]|[",;\\%]/gu, encodeURIComponent);
}

function compileSetCookies(
  cookies: NonNullable<DefaultsSpec["responseCookies"]>,
  expressions: Expressions,
): Named<string> {
  const compiled = gatherMap(cookies, (cookie, name): Computed<string> => {
    const { value, attributes } =
      typeof cookie === "string" ? { value: cookie, attributes: COOKIE_ATTRIBUTES } : cookie;
    const compute = compileCookie(value, expressions);
    return (facts) => `${name}=${compute(facts)}; ${attributes}`;
  });
  return [...compiled.values()].map((value) => ["set-cookie", value]);
}

function refuseReserved(name: string, reserved: Iterable<string>): void {
  if ([...reserved].includes(name)) {
    throw new Problem(`a rule cannot set "${name}"`, { atKey: true, hint: "choose another name" });
  }
}
