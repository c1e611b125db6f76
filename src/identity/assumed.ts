import { DiskFiles } from "../lib/disk-files.js";
import type { JsonObject } from "../lib/json.js";
import type { AuthenticatorSpec } from "./authenticators.js";
import { claimsReader } from "./claims.js";
import type { Identity } from "./types.js";

/** The caller that these claims would describe if they were verified and current, for tests and explanations. */
export function assumedIdentity(name: string, spec: AuthenticatorSpec, claims: JsonObject): Identity {
  const named = Object.values(spec).flatMap((section) =>
    "subjectClaim" in section ? section.subjectClaim : [],
  );
  const options = { subjectClaim: [...named, "sub"], leeway: Number.POSITIVE_INFINITY };
  return claimsReader(name, options, new DiskFiles("."))(claims);
}
