import type { Files } from "../../lib/files.js";
import { PRINTABLE_ASCII } from "../../lib/header-names.js";
import { at, Problem } from "../../lib/problem.js";
import { readCertificates } from "../../lib/tls.js";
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
    ca: ca && at(["ca"], () => readCertificates(ca, files).pem),
  };
}

function headerSafe(token: string): string {
  if (PRINTABLE_ASCII.test(token)) return token;
  throw new Problem("the API token holds a line break or a character outside ASCII", {
    hint: "keep just the token in it, on one line",
  });
}
