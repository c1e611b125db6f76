import { closeSync, openSync, readSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { z } from "zod";
import { DiskFiles } from "../../lib/disk-files.js";
import type { Files } from "../../lib/files.js";
import { Problem, suggest } from "../../lib/problem.js";
import { detectEncoding } from "../../lib/text.js";
import { gather } from "../gather.js";
import type { Snapshot } from "./snapshot.js";
import { parseDocuments, type YamlDocument } from "./yaml-document.js";

export const API_VERSION = "sluice/v1";
export const MAX_DOCUMENT_FILE_BYTES = 4 * 1024 ** 2;

const KINDS = ["Settings", "Mapping", "Test"] as const;

// A folder also holds tuple files, which may be far too large to parse only to learn that they are not ours.
const MAY_BE_OURS =
  /\bapiVersion["']?\s*:|\bkind["']?\s*:\s*["']?(Settings|Mapping|Test)\b|^(rules|authenticators):/im;

export interface ConfigDocument {
  readonly kind: (typeof KINDS)[number];
  readonly yaml: YamlDocument;
  /** The absolute path of the folder that holds it. */
  readonly folder: string;
  readonly files: Files;
}

export interface Parsed<Spec> extends ConfigDocument {
  readonly spec: Spec;
}

export function parse<Schema extends z.ZodType>(
  document: ConfigDocument,
  schema: Schema,
): Parsed<z.output<Schema>> {
  return { ...document, spec: document.yaml.read(schema) };
}

/** Every document of ours in a flat folder. */
export function readFolder(path: string, snapshot: Snapshot): ConfigDocument[] {
  const folder = resolve(path);
  const files = new DiskFiles(folder, snapshot.track);
  let names: string[];
  try {
    names = snapshot.list(folder);
  } catch (error) {
    throw new Problem(`cannot read the folder ${path} (${(error as NodeJS.ErrnoException).code})`, {
      hint: "name the configuration's folder with --config, or make one with `sluice init`",
    });
  }
  return gather(names, (name) => readFile(name, folder, files)).flat();
}

export function readFile(name: string, folder: string, files: Files): ConfigDocument[] {
  const located = files.locate(name);
  const file = files.label(name);
  if (statSync(located).size > MAX_DOCUMENT_FILE_BYTES) {
    if (!MAY_BE_OURS.test(opening(located))) return [];
    throw new Problem(`the file is larger than ${MAX_DOCUMENT_FILE_BYTES / 1024 ** 2} MiB`, {
      hint: "split it into several files",
      location: { file },
    });
  }
  const text = files.text(name);
  if (!MAY_BE_OURS.test(text)) return [];
  return gather(parseDocuments(text, file), (yaml) => {
    const kind = yaml.within(() => kindOf(yaml));
    return kind ? [{ kind, yaml, folder, files }] : [];
  }).flat();
}

function opening(path: string): string {
  const bytes = Buffer.alloc(64 * 1024);
  const descriptor = openSync(path, "r");
  try {
    readSync(descriptor, bytes);
  } finally {
    closeSync(descriptor);
  }
  return new TextDecoder(detectEncoding(bytes)).decode(bytes);
}

/** A document that was meant for us but is mislabelled is an error: skipping it could drop a stricter rule. */
function kindOf(yaml: YamlDocument): ConfigDocument["kind"] | undefined {
  const [apiVersion, written] = [yaml.peek("apiVersion"), yaml.peek("kind")];
  const kind = KINDS.find((known) => known === written);
  if (apiVersion === API_VERSION) {
    if (kind) return kind;
    throw new Problem(written === undefined ? 'missing "kind"' : `unknown kind "${written}"`, {
      path: ["kind"],
      hint: suggest(written ?? "", KINDS),
    });
  }
  const unlabelled = written === undefined && (yaml.has("rules") || yaml.has("authenticators"));
  if (kind || unlabelled || /^sluice\b/i.test(apiVersion ?? "")) {
    throw new Problem(
      apiVersion === undefined ? 'missing "apiVersion"' : `unknown apiVersion "${apiVersion}"`,
      {
        path: ["apiVersion"],
        hint: `write "apiVersion: ${API_VERSION}"`,
      },
    );
  }
  return undefined;
}
