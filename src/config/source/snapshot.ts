import { createHash } from "node:crypto";
import { readdirSync, readlinkSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { byteChunks } from "../../lib/byte-chunks.js";

/** The link that kubelet swaps to change every file of a ConfigMap or Secret at once. */
const KUBELET_LINK = "..data";

interface Seen {
  /** Where it is read from. */
  readonly pinned: string;
  readonly stamp: string;
  digest?: Promise<string> | undefined;
}

/** The files that one load of the configuration reads, and whether any has changed since. */
export class Snapshot {
  private readonly files = new Map<string, Seen>();
  private readonly listings = new Map<string, string>();
  private readonly volumes = new Map<string, string>();
  private readonly earlier: ReadonlyMap<string, Seen>;

  /** @param previous Spares hashing a file again that has not been touched. */
  constructor(previous?: Snapshot) {
    this.earlier = previous?.files ?? new Map();
  }

  /** Notes an absolute path as read, and gives the path to read it from. */
  readonly track = (path: string): string => this.see(path).pinned;

  /** The names of a folder's YAML files. */
  list(folder: string): string[] {
    this.listings.set(folder, listingOf(folder));
    return yamlFilesIn(this.pin(folder));
  }

  /** A hash of the file's content: kubelet rewrites every file on each change, so its stamp says too much. */
  digest(path: string): Promise<string> {
    const seen = this.see(path);
    seen.digest ??= hashFile(seen.pinned);
    return seen.digest;
  }

  /** Of all that was read, and so the same on every replica that holds the same files. */
  async digests(): Promise<string[]> {
    const named: string[] = [];
    // One at a time, as a folder may hold more files than can be open at once.
    for (const path of this.files.keys()) named.push(`${basename(path)} ${await this.digest(path)}`);
    return named.sort();
  }

  /** How the files differ from when they were read; `""` when they do not. */
  drift(): string {
    const files = [...this.files].map(([path, { stamp }]) => [stampOf(path), stamp]);
    const folders = [...this.listings].map(([folder, listing]) => [listingOf(folder), listing]);
    return [...files, ...folders].flatMap(([now, then]) => (now === then ? [] : [`[${now}]`])).join();
  }

  private see(path: string): Seen {
    let seen = this.files.get(path);
    if (!seen) {
      const pinned = join(this.pin(dirname(path)), basename(path));
      const stamp = stampOf(pinned);
      const earlier = this.earlier.get(path);
      seen = { pinned, stamp, digest: earlier?.stamp === stamp ? earlier.digest : undefined };
      this.files.set(path, seen);
    }
    return seen;
  }

  /** Follows kubelet's link once, so that all of a volume's files come from one version of it. */
  private pin(folder: string): string {
    let pinned = this.volumes.get(folder);
    if (pinned === undefined) {
      pinned = currentVersion(folder);
      this.volumes.set(folder, pinned);
    }
    return pinned;
  }
}

function currentVersion(folder: string): string {
  try {
    return resolve(folder, readlinkSync(join(folder, KUBELET_LINK)));
  } catch {
    return folder;
  }
}

function yamlFilesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => /^[^.].*\.ya?ml$/i.test(name))
    .sort();
}

function listingOf(folder: string): string {
  try {
    const version = currentVersion(folder);
    return [version, ...yamlFilesIn(version)].join();
  } catch {
    return "unreadable";
  }
}

function stampOf(path: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(join(currentVersion(dirname(path)), basename(path)));
    return [ino, size, mtimeMs, ctimeMs].join();
  } catch {
    return "unreadable";
  }
}

async function hashFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  try {
    for await (const bytes of byteChunks(path, 256 * 1024)) hash.update(bytes);
    return hash.digest("hex");
  } catch {
    return "unreadable";
  }
}
