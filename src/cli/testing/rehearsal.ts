import type { Policy } from "../../config/policy.js";
import type { AuthSpec, RequestSpec } from "../../config/schema/test.js";
import type { StandIns } from "../../decision/evaluation.js";
import { assumedIdentity } from "../../identity/assumed.js";
import { Denial } from "../../lib/denial.js";
import type { PlainRequest } from "../../lib/request.js";
import { sampleRequest } from "../../lib/sample-request.js";

/** The request that a proxy would hand over for this description. */
export function requestFrom(spec: RequestSpec): PlainRequest {
  const {
    path,
    json,
    ip = "127.0.0.1",
    peer = "",
    time,
    extensions,
    metadata = {},
    routeMetadata = {},
  } = spec;
  const body = json === undefined ? spec.body : JSON.stringify(json);
  return sampleRequest({
    method: spec.method ?? (body === undefined ? "GET" : "POST"),
    scheme: spec.scheme ?? "https",
    host: spec.host ?? "localhost",
    target: path,
    headers: { ...(json !== undefined && { "content-type": "application/json" }), ...spec.headers },
    body,
    time: time === undefined ? Date.now() : Date.parse(time),
    source: { address: ip, port: 0, principal: peer },
    extensions,
    metadata,
    routeMetadata,
  });
}

/** Takes the caller's word in place of a credential. */
export function assuming(
  { subject, claims, scopes, authenticator }: AuthSpec,
  { settings }: Policy,
): StandIns["identify"] {
  const all = { ...(subject && { sub: subject }), ...(scopes && { scope: scopes.join(" ") }), ...claims };
  return (chain) => {
    const { name } = chain.find((each) => authenticator === undefined || each.name === authenticator) ?? {};
    if (!name) {
      throw new Denial("missing_credentials", `the rule does not authenticate by "${authenticator}"`);
    }
    const identity = assumedIdentity(name, settings.authenticators?.[name] ?? {}, all);
    return { ...identity, subject: subject ?? identity.subject };
  };
}
