import * as fs from "node:fs";
import { stat } from "node:fs/promises";
import { promisify } from "node:util";
import { type Head, NO_RECORDS, type Opening, readLink } from "./chain.js";
import { MAX_LINE_BYTES } from "./format.js";
import { readHead, writeHead } from "./head-file.js";

const write = promisify(fs.write);
const fsync = promisify(fs.fsync);
const { O_WRONLY, O_APPEND, O_CREAT, O_NONBLOCK } = fs.constants;

/** Where audit lines go. */
export interface Sink {
  /** Where an earlier process left the chain. */
  readonly head: Head;
  /** Follows a rotation, and says what the next line will come after, unless that is a whole record. */
  prepare(): Promise<Opening | undefined>;
  /** The number of bytes taken. A pipe that is full fails with EAGAIN. */
  write(bytes: Buffer): Promise<number>;
  keep(head: Head): Promise<void>;
  close(): Promise<void>;
}

export function stdoutSink(): Sink {
  // Touching `process.stdout` makes a pipe non-blocking, so a stuck reader cannot hang the exit.
  return new StreamSink(process.stdout.fd, () => {});
}

export function fileSink(path: string): Sink {
  const fd = openLog(path);
  // /dev/stdout may lead to a regular file, which is still not ours to rotate or to keep a head beside.
  const isOurs = fs.fstatSync(fd).isFile() && !/^\/(?:dev\/(?:std|fd\/)|proc\/)/.test(path);
  return isOurs ? new FileSink(path, fd) : new StreamSink(fd, () => fs.closeSync(fd));
}

function openLog(path: string): number {
  return fs.openSync(path, O_WRONLY | O_APPEND | O_CREAT | O_NONBLOCK, 0o640);
}

class StreamSink implements Sink {
  readonly head = NO_RECORDS;
  private opening: Opening | undefined = "stream";

  constructor(
    private readonly fd: number,
    private readonly release: () => void,
  ) {}

  async prepare(): Promise<Opening | undefined> {
    return this.opening;
  }

  async write(bytes: Buffer): Promise<number> {
    const { bytesWritten } = await write(this.fd, bytes);
    this.opening = undefined;
    return bytesWritten;
  }

  async keep(): Promise<void> {}

  async close(): Promise<void> {
    this.release();
  }
}

class FileSink implements Sink {
  readonly head: Head;
  private isTorn: boolean;

  constructor(
    private readonly path: string,
    private fd: number,
  ) {
    const lines = readTail(path).split("\n");
    const written = lines.map(readLink).findLast((link) => link !== undefined);
    const kept = readHead(path) ?? NO_RECORDS;
    this.isTorn = lines.at(-1) !== "";
    // Going on from a kept head that is ahead of a whole file leaves the missing records for all to see.
    this.head = written && (this.isTorn || written.seq >= kept.seq) ? written : kept;
  }

  async prepare(): Promise<Opening | undefined> {
    const named = await stat(this.path).catch(() => undefined);
    if (!named || named.ino !== fs.fstatSync(this.fd).ino) this.reopen();
    if (!named?.size) return "file";
    return this.isTorn ? "torn" : undefined;
  }

  async write(bytes: Buffer): Promise<number> {
    const { bytesWritten } = await write(this.fd, bytes);
    this.isTorn = false;
    return bytesWritten;
  }

  keep(head: Head): Promise<void> {
    return writeHead(this.path, head);
  }

  async close(): Promise<void> {
    await fsync(this.fd).finally(() => fs.closeSync(this.fd));
  }

  private reopen(): void {
    const rotated = this.fd;
    this.fd = openLog(this.path);
    fs.closeSync(rotated);
  }
}

/** Enough of a file's end to hold a whole line and a torn one. */
function readTail(path: string): string {
  const fd = fs.openSync(path, "r");
  try {
    const { size } = fs.fstatSync(fd);
    const tail = Buffer.alloc(Math.min(size, 2 * MAX_LINE_BYTES));
    return tail.toString("utf8", 0, fs.readSync(fd, tail, 0, tail.length, size - tail.length));
  } finally {
    fs.closeSync(fd);
  }
}
