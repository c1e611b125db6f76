import { constants, readFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import type { Head } from "./chain.js";

// The head is kept beside the log, to carry the chain over a restart that finds the log rotated away.

/** Hidden, so that neither logrotate nor `audit.jsonl*` picks it up. */
function headPath(log: string): string {
  return join(dirname(log), `.${basename(log)}.head`);
}

export function readHead(log: string): Head | undefined {
  try {
    const [, seq, hash] = /^(\d+) ([\da-f]{64})\n/.exec(readFileSync(headPath(log), "utf8")) ?? [];
    return hash ? { seq: Number(seq), hash } : undefined;
  } catch {
    return undefined;
  }
}

/** Overwrites in place and never truncates, so that neither a crash nor a full disk leaves it empty. */
export function writeHead(log: string, { seq, hash }: Head): Promise<void> {
  return writeFile(headPath(log), `${seq} ${hash}\n`, {
    flag: constants.O_WRONLY | constants.O_CREAT,
    mode: 0o640,
  });
}
