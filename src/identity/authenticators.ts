import { z } from "zod";
import { at, Problem } from "../lib/problem.js";
import type { IdentityEnv, Kind } from "./kind.js";
import { anonymous } from "./kinds/anonymous.js";
import { apiKeys } from "./kinds/api-keys.js";
import { basic } from "./kinds/basic.js";
import { envoyJwt } from "./kinds/envoy-jwt.js";
import { introspection } from "./kinds/introspection.js";
import { jwt } from "./kinds/jwt.js";
import { mtls } from "./kinds/mtls.js";
import { session } from "./kinds/session.js";
import { trustedHeader } from "./kinds/trusted-header.js";
import type { Authenticator } from "./types.js";

export { IdentityMemory } from "./memory.js";

/** Every kind of credential, under its key in Settings. */
const KINDS = { jwt, apiKeys, basic, introspection, session, mtls, envoyJwt, trustedHeader, anonymous };

type Sections = { [Key in keyof typeof KINDS]: z.ZodOptional<(typeof KINDS)[Key]["schema"]> };

const kinds: [string, Kind][] = Object.entries(KINDS);
const ONE_KIND = `an authenticator has exactly one of: ${Object.keys(KINDS).join(", ")}`;

export const authenticatorSchema = z
  .strictObject(Object.fromEntries(kinds.map(([key, { schema }]) => [key, schema.optional()])) as Sections)
  .refine((spec) => Object.keys(spec).length === 1, ONE_KIND);

export type AuthenticatorSpec = z.output<typeof authenticatorSchema>;

/** Reads the files that `spec` names, but nothing from the network. Throws `Problem`s. */
export function createAuthenticator(name: string, spec: AuthenticatorSpec, env: IdentityEnv): Authenticator {
  const sections: Record<string, unknown> = spec;
  for (const [key, kind] of kinds) {
    if (sections[key]) return at([key], () => kind.create(name, sections[key], env));
  }
  throw new Problem(ONE_KIND);
}
