import type { Policy } from "../../config/policy.js";
import { withoutCookies } from "../../identity/credential.js";
import type { CredentialPlace } from "../../identity/types.js";
import { Denial } from "../../lib/denial.js";
import { HEADER_PREFIX } from "../../lib/header-names.js";
import type { PlainRequest } from "../../lib/request.js";
import type { Header, Pass } from "../decision.js";

/** What some server or other turns into `_`, just as it does a dash. */
const PUNCTUATION = /[^a-z0-9-]/;

export type Mutation = Pick<Pass, "setHeaders" | "removeHeaders" | "ownedHeaders" | "removeQuery">;

export interface Changes {
  readonly headers: readonly Header[];
  readonly cookies: readonly Header[];
  readonly strip: readonly CredentialPlace[];
}

/** How the request changes on its way upstream, so that nothing in it can pass for Sluice's word. */
export function mutationOf(
  request: PlainRequest,
  policy: Policy,
  { headers, cookies, strip }: Changes,
): Mutation {
  const { ownedHeaders, ownedCookies } = policy;
  const stripped = (place: CredentialPlace["in"]) =>
    strip.filter((each) => each.in === place).map(({ name }) => name);
  const setHeaders = [...headers];
  // Every owned name, seen or not: the proxy may be told to show us only some of the client's headers.
  const unwanted = [...ownedHeaders, ...stripped("header"), ...lookalikes(request, ownedHeaders)];

  const unwantedCookies = [...ownedCookies, ...stripped("cookie")];
  if (unwantedCookies.length > 0) {
    const kept = withoutCookies(request.headers.get("cookie") ?? "", unwantedCookies);
    const cookie = [kept, ...cookies.map((pair) => pair.join("="))].filter(Boolean).join("; ");
    if (cookie === "") unwanted.push("cookie");
    else setHeaders.push(["cookie", cookie]);
  }
  return {
    setHeaders,
    // Envoy removes after it sets.
    removeHeaders: unwanted.filter((name) => !setHeaders.some(([set]) => set === name)),
    ownedHeaders,
    removeQuery: stripped("query"),
  };
}

/** Envoy checks its header limits again after the change, and answers 500 past them. */
export function fitsProxy(
  { setHeaders }: Mutation,
  request: PlainRequest,
  { settings: { limits } }: Policy,
): boolean {
  let { headerBytes: bytes, headerCount: count } = request;
  for (const [name, value] of setHeaders) {
    const replaced = request.headers.get(name);
    if (replaced === undefined) count++;
    bytes += Buffer.byteLength(value) + (replaced === undefined ? name.length : -replaced.length);
  }
  return bytes <= limits.requestHeaders && count <= limits.requestHeaderCount;
}

export function noRoom(): Denial {
  return new Denial("headers_too_large", "with Sluice's own, the headers would pass the proxy's limits");
}

/** The client's other `x-sluice-*` headers, and those that CGI, WSGI, Rack and PHP would confuse with ours. */
function lookalikes({ headers }: PlainRequest, owned: readonly string[]): string[] {
  const found: string[] = [];
  for (const name of headers.keys()) if (isLookalike(name, owned) && !owned.includes(name)) found.push(name);
  return found;
}

/** Few names get past the cheap tests that come first. */
function isLookalike(name: string, owned: readonly string[]): boolean {
  if (name.startsWith("sluice", 2) && withDashes(name).startsWith(HEADER_PREFIX)) return true;
  for (const own of owned) {
    if (own.length === name.length && withDashes(own) === withDashes(name)) return true;
  }
  return false;
}

function withDashes(name: string): string {
  return PUNCTUATION.test(name) ? name.split(PUNCTUATION).join("-") : name;
}
