import { X509Certificate } from "node:crypto";
import type { Files } from "../../lib/files.js";
import { at, Problem } from "../../lib/problem.js";
import type { OpenFgaSettings } from "../settings.js";

/** What the settings name in files or the environment. */
export interface Secrets {
  readonly apiToken: string | undefined;
  readonly clientSecret: string | undefined;
  readonly ca: string | undefined;
}

export function readSecrets({ apiToken, clientCredentials, ca }: OpenFgaSettings, files: Files): Secrets {
  return {
    apiToken: apiToken && at(["apiToken"], () => headerSafe(files.secret(apiToken))),
    clientSecret:
      clientCredentials &&
      at(["clientCredentials", "clientSecret"], () => files.secret(clientCredentials.clientSecret)),
    ca: ca && at(["ca"], () => readAuthorities(ca, files)),
  };
}

function headerSafe(token: string): string {
  if (/^[ -~]+$/.test(token)) return token;
  throw new Problem("the API token holds a line break or a character outside ASCII", {
    hint: "keep just the token in it, on one line",
  });
}

function readAuthorities(path: string, files: Files): string {
  const pem = files.text(path);
  try {
    new X509Certificate(pem);
  } catch {
    throw new Problem(`${files.label(path)} holds no certificate`, {
      hint: "expected PEM text that starts with -----BEGIN CERTIFICATE-----",
    });
  }
  return pem;
}
