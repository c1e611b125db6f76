import { decodeJwt } from "jose";
import type { JsonObject } from "../lib/json.js";

/** Whether a credential begins as a JWT does: a JSON object in base64url, then a dot. */
export function looksLikeJwt(credential: string): boolean {
  return (credential.startsWith("ey") || credential.startsWith("ew")) && credential.includes(".");
}

/** What a token says of itself. Good only for choosing who should verify it. */
export function unverifiedClaims(token: string): JsonObject {
  try {
    return decodeJwt<JsonObject>(token);
  } catch {
    return {};
  }
}
