import { createHmac, hash } from "node:crypto";

/** The newest record of a chain. */
export interface Head {
  readonly seq: number;
  readonly hash: string;
}

/**
 * What came just before a record, where that is not another record:
 * - `file`: the start of a file, so that records cut from a file's start are noticed.
 * - `stream`: the start of a process that writes to a pipe, and cannot know where the last one stopped.
 * - `torn`: a line that a crash left unfinished.
 */
export type Opening = "file" | "stream" | "torn";

/** The fields that a chained record ends in. */
export interface Link extends Head {
  readonly opens: Opening | undefined;
  readonly prev: string;
  readonly isKeyed: boolean;
  /** The part of the line that `hash` is taken of. */
  readonly covered: string;
}

export const NO_RECORDS: Head = { seq: 0, hash: "0".repeat(64) };

const LINK =
  /(?:,"opens":"(file|stream|torn)")?,"seq":(\d{1,15}),"prev":"([\da-f]{64})"(,"(hash|hmac)":"([\da-f]{64})"\})$/;
const MAX_LINK_CHARACTERS = 256;

export function digestOf(covered: string, key: string | undefined): string {
  return key === undefined
    ? hash("sha256", covered)
    : createHmac("sha256", key).update(covered).digest("hex");
}

export function readLink(line: string): Link | undefined {
  const match = LINK.exec(line.slice(-MAX_LINK_CHARACTERS));
  if (!match) return undefined;
  const [, opens, seq, prev = "", seal = "", sealName, hash = ""] = match;
  return {
    opens: opens as Opening | undefined,
    seq: Number(seq),
    prev,
    hash,
    isKeyed: sealName === "hmac",
    covered: line.slice(0, -seal.length),
  };
}

/** Ties each record to the one before it. */
export class Chain {
  constructor(
    public head: Head,
    private readonly key: string | undefined,
  ) {}

  link(record: string, opens: Opening | undefined): string {
    const seq = this.head.seq + 1;
    const opening = opens ? `,"opens":"${opens}"` : "";
    const covered = `${record.slice(0, -1)}${opening},"seq":${seq},"prev":"${this.head.hash}"`;
    this.head = { seq, hash: digestOf(covered, this.key) };
    return `${covered},"${this.key === undefined ? "hash" : "hmac"}":"${this.head.hash}"}`;
  }
}
