import { decodeProtectedHeader } from "jose";
import { z } from "zod";
import type { JsonObject } from "../../lib/json.js";
import type { PlainRequest } from "../../lib/request.js";
import { claimOptions, claimsReader, invalid, namesAny } from "../claims.js";
import { CredentialReader, credentialOptions } from "../credential.js";
import { type CacheCounts, MAX_CACHED_BYTES, TokenCache } from "../credential-cache.js";
import { isSignedBy, type KeySource, type Keys } from "../keys/key-source.js";
import { algorithmsOf, keyOptions, keySourceOf } from "../keys/settings.js";
import { defineKind, type IdentityEnv, textsSchema } from "../kind.js";
import { looksLikeJwt, unverifiedClaims } from "../token.js";
import type { Identity } from "../types.js";

const schema = z
  .strictObject({
    issuer: textsSchema.describe("The token's iss, exactly. A list is for issuers that share their keys."),
    audience: textsSchema.describe("The token must be meant for this audience, or for one of these."),
    audienceClaim: z.string().min(1).default("aud").describe("The claim that names the audience."),
    type: z.string().min(1).optional().describe("The typ that the token's header must have, such as at+jwt."),
    ...keyOptions,
    ...claimOptions,
    ...credentialOptions,
  })
  .describe("Signed JSON Web Tokens.");

type JwtSpec = z.output<typeof schema>;

export const jwt = defineKind(schema, (name, spec, env) => {
  const reader = new CredentialReader(spec, looksLikeJwt);
  const verifier = new JwtVerifier(name, spec, env);
  return {
    ...reader.authenticator(name, (token, request) => verifier.identify(token, request)),
    findsMisaddressed: (request) => verifier.isMisaddressed(reader.read(request)),
    warm: () => verifier.warm(),
  };
});

/** Its caches last as long as the policy, so a changed key file or deny list starts them afresh. */
class JwtVerifier {
  private readonly verified = new TokenCache<{ identity: Identity; keys: Keys }>();
  /** Tokens that are for a later authenticator, which then need no decoding here on every request. */
  private readonly declined = new TokenCache<"other-issuer" | "other-audience">(MAX_CACHED_BYTES / 4);
  private readonly algorithms: string[];
  private readonly source: KeySource;
  private readonly readClaims: (claims: JsonObject) => Identity;
  private readonly counts: CacheCounts;

  constructor(
    name: string,
    private readonly spec: JwtSpec,
    env: IdentityEnv,
  ) {
    this.algorithms = algorithmsOf(spec);
    this.source = keySourceOf(name, spec, env);
    this.readClaims = claimsReader(name, spec, env.files);
    this.counts = env.memory.countsOf(name);
  }

  identify(token: string, { deadline }: PlainRequest): Identity | undefined | Promise<Identity> {
    const cached = this.verified.get(token);
    const now = Date.now();
    if (cached && now < (cached.identity.expiresAt ?? 0) && cached.keys === this.source.current(now)) {
      this.counts.hits++;
      return cached.identity;
    }
    if (this.declined.get(token)) return undefined;

    const claims = unverifiedClaims(token);
    const isOurIssuer = typeof claims.iss === "string" && this.spec.issuer.includes(claims.iss);
    if (isOurIssuer && namesAny(claims[this.spec.audienceClaim], this.spec.audience)) {
      this.counts.misses++;
      return this.verify(token, claims, deadline);
    }
    this.declined.set(token, isOurIssuer ? "other-audience" : "other-issuer");
    return undefined;
  }

  /** For a token that `identify` has just declined. */
  isMisaddressed(token: string | undefined): boolean {
    return token !== undefined && this.declined.get(token) === "other-audience";
  }

  async warm(): Promise<void> {
    // The source logs its own failure, and the first request tries again.
    await Promise.allSettled([this.source.load(Number.POSITIVE_INFINITY)]);
  }

  private async verify(token: string, claims: JsonObject, deadline: number): Promise<Identity> {
    this.checkHeader(token);
    if (claims.exp === undefined) throw invalid("the token has no expiry");
    const keys = await this.keysThatSigned(token, deadline);
    const identity = this.readClaims(claims);
    this.verified.set(token, { identity, keys });
    return identity;
  }

  private checkHeader(token: string): void {
    const { alg, typ, crit } = headerOf(token);
    if (!this.algorithms.includes(alg ?? "")) throw invalid("the token's algorithm is not accepted");
    // One such extension, `b64`, would change what the signed payload is.
    if (crit !== undefined) throw invalid("the token needs a header extension");
    const { type } = this.spec;
    if (type && mediaType(typ) !== mediaType(type)) throw invalid(`the token's typ is not ${type}`);
  }

  private async keysThatSigned(token: string, deadline: number): Promise<Keys> {
    const keys = await this.source.load(deadline);
    if (await isSignedBy(token, keys, this.algorithms)) return keys;
    const rotated = await this.source.renew(keys, deadline);
    if (rotated && (await isSignedBy(token, rotated, this.algorithms))) return rotated;
    throw invalid("the token is not signed by any of the issuer's keys");
  }
}

function headerOf(token: string) {
  try {
    return decodeProtectedHeader(token);
  } catch {
    throw invalid("the token's header cannot be read");
  }
}

function mediaType(type: unknown): string {
  return typeof type === "string" ? type.toLowerCase().replace(/^application\//, "") : "";
}
