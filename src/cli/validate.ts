import { ConfigError, formatProblem } from "../config/diagnostics.js";
import { gather } from "../config/gather.js";
import { testSchema } from "../config/schema/test.js";
import { parse } from "../config/source/documents.js";
import { type ConfigFlags, foldersOf, loadOnce } from "./loading.js";

interface ValidateFlags extends ConfigFlags {
  readonly online?: boolean;
  readonly withoutSecrets?: boolean;
  readonly strict?: boolean;
}

export async function validate(flags: ValidateFlags): Promise<void> {
  const { online, withoutSecrets, strict } = flags;
  const { policy, warnings, documents, connection } = await loadOnce({
    folders: foldersOf(flags),
    offline: !online,
    withoutSecrets,
  });
  await connection?.close();
  gather(documents, (document) => document.kind === "Test" && parse(document, testSchema));
  if (strict && warnings.length > 0) throw new ConfigError(warnings);

  for (const warning of warnings) console.error(`${formatProblem(warning, "warning")}\n`);
  const count = (n: number, noun: string) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
  const tuples = policy.graph ? `, ${count(policy.graph.fileTuples.size, "tuple")}` : "";
  console.log(`Valid: ${count(policy.router.rules.length, "rule")}${tuples}, revision ${policy.revision}`);
}
