import {
  authenticatorSchema,
  createAuthenticator,
  IdentityMemory,
} from "../../src/identity/authenticators.js";
import { identify } from "../../src/identity/identify.js";
import { Denial } from "../../src/lib/denial.js";
import { DiskFiles } from "../../src/lib/disk-files.js";
import { silentLogger } from "../../src/lib/logger.js";
import { problemsIn } from "../../src/lib/problem.js";
import { sampleRequest } from "../../src/lib/sample-request.js";
import { scratch } from "../support/scratch.js";

/** The authenticators of a Settings document, as one chain. */
export function chainOf(settings, files = {}, { memory = new IdentityMemory(), logger = silentLogger } = {}) {
  const env = { files: new DiskFiles(scratch(files)), logger, memory };
  const authenticators = Object.entries(settings).map(([name, spec]) =>
    createAuthenticator(name, authenticatorSchema.parse(spec), env),
  );
  const identifyNow = (sketch) => identify(authenticators, sampleRequest(sketch));
  return {
    authenticators,
    identify: identifyNow,
    /** `authenticator:subject`, or the reason for the denial. */
    async outcome(sketch) {
      try {
        const { authenticator, subject } = await identifyNow(sketch);
        return `${authenticator}:${subject}`;
      } catch (error) {
        if (error instanceof Denial) return error.reason;
        throw error;
      }
    },
  };
}

/** What is wrong with one authenticator's settings and files. */
export function problemsOf(spec, files = {}) {
  try {
    chainOf({ corp: spec }, files);
    return [];
  } catch (error) {
    return problemsIn(error).map(({ message, details }) => ({ message, ...details }));
  }
}

export const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

export const jwtSettings = ({ issuer, audience }, more = {}) => ({
  jwt: { issuer, audience, jwksFile: "jwks.json", ...more },
});

export const jwksFile = ({ jwks }) => ({ "jwks.json": JSON.stringify(jwks, null, 2) });
