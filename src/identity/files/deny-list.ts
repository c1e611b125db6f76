import type { Files } from "../../lib/files.js";
import { Problem } from "../../lib/problem.js";
import { readLines } from "./lines.js";

/** Revoked token ids. A line of JSON, YAML or CSV is refused: read as an id, it would revoke nothing. */
export function readDenyList(path: string, files: Files): ReadonlySet<string> {
  const ids = new Set<string>();
  readLines(path, files, (line) => {
    const id = line.split(/\s#/, 1)[0]?.trimEnd() ?? "";
    if (/[\s"',;[\]]/.test(id)) {
      throw new Problem("this line is not one token id", {
        hint: "write one jti a line, with no quotes, commas or list markers",
      });
    }
    ids.add(id);
  });
  return ids;
}
