import { hash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { HttpClient, type HttpOptions, httpOptions } from "../lib/http-client.js";
import type { PlainRequest } from "../lib/request.js";
import { durationSchema } from "../lib/units.js";
import { invalid } from "./claims.js";
import { type CacheCounts, MAX_CACHED_BYTES, sizeWith } from "./credential-cache.js";
import type { IdentityEnv } from "./kind.js";
import type { Identity } from "./types.js";

/** The keys of every kind of credential that only its provider can vouch for. */
export const providerOptions = {
  cacheTtl: durationSchema
    .prefault("30s")
    .describe("How long an answer is reused: the delay of a revocation."),
  ...httpOptions,
};

export function providerClient(name: string, options: HttpOptions, { files }: IdentityEnv): HttpClient {
  return new HttpClient(
    { name: `the provider of "${name}"`, failure: "identity_unavailable" },
    options,
    files,
  );
}

/** Remembers whom the provider vouched for, under the credential's hash and never past its expiry. */
export function cachingAnswers(
  ttl: number,
  counts: CacheCounts,
  ask: (credential: string, request: PlainRequest) => Promise<Identity>,
): (credential: string, request: PlainRequest) => Identity | Promise<Identity> {
  const answers = new LRUCache<string, { identity: Identity; until: number }>({ maxSize: MAX_CACHED_BYTES });
  return (credential, request) => {
    const digest = hash("sha256", credential, "base64");
    const now = Date.now();
    const cached = answers.get(digest);
    if (cached && now < cached.until) {
      counts.hits++;
      return cached.identity;
    }
    counts.misses++;
    if (/[^!-~]/.test(credential)) throw invalid("the credential holds characters that no token does");
    return ask(credential, request).then((identity) => {
      const until = Math.min(now + ttl, identity.expiresAt ?? Number.POSITIVE_INFINITY);
      const size = sizeWith(JSON.stringify(identity.claims).length);
      if (until > now) answers.set(digest, { identity, until }, { size });
      return identity;
    });
  };
}
