import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { peopleOf } from "./corpus/people.js";
import { type Caller, signIn } from "./load/callers.js";
import { Profiler } from "./measure/profile.js";
import type { Row } from "./report/row.js";

export interface Options {
  readonly tuples: number;
  readonly rounds: number;
  /** In a round of ordinary decisions. Dearer work takes a share of it. */
  readonly calls: number;
  /** False leaves OpenFGA out of the comparisons of cost. */
  readonly openfga: boolean;
  readonly profile?: boolean;
}

export type Scenario = (lab: Lab) => AsyncGenerator<Row>;

/** What a scenario works with. All that it starts is stopped when it ends, but for what is `shared`. */
export class Lab {
  readonly tuples: number;
  readonly rounds: number;
  readonly calls: number;
  /** The size that scaling is measured up to. */
  readonly largest: number;
  readonly openfga: boolean;
  private readonly cleanups: (() => unknown)[] = [];
  private readonly kept = new Map<string, Promise<unknown>>();
  private readonly profilers: Profiler[] = [];
  private closing = Promise.resolve();

  /** @param whole The lab of the whole run, unless this is it. */
  constructor(
    private readonly options: Options,
    private readonly whole?: Lab,
  ) {
    this.tuples = options.tuples;
    this.rounds = options.rounds;
    this.calls = options.calls;
    this.openfga = options.openfga;
    this.largest = options.tuples * 10;
  }

  /** Made on first need, and kept for the rest of the run. */
  shared<T>(name: string, make: (whole: Lab) => Promise<T>): Promise<T> {
    if (this.whole) return this.whole.shared(name, make);
    if (!this.kept.has(name)) this.kept.set(name, make(this));
    return this.kept.get(name) as Promise<T>;
  }

  /** People from all over a corpus of that size, each of whom calls twice a round. */
  callers(size = this.tuples): Promise<Caller[]> {
    return this.shared(`callers of ${size}`, () => signIn(peopleOf(size, Math.ceil(this.calls / 2))));
  }

  async folder(): Promise<string> {
    const folder = await mkdtemp(join(tmpdir(), "sluice-bench-"));
    this.defer(() => rm(folder, { recursive: true, force: true }));
    return folder;
  }

  profiler(title: string, folder: string): Profiler | undefined {
    if (!this.options.profile) return undefined;
    const profiler = new Profiler(title, join(folder, "profile.json"));
    (this.whole ?? this).profilers.push(profiler);
    return profiler;
  }

  /** The profiles taken since this was last asked. */
  profiles(): string {
    return (this.whole ?? this).profilers.map((profiler) => profiler.report()).join("");
  }

  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup);
  }

  /** An interrupt and the scenario that it breaks both call this, and both must wait for the end. */
  close(): Promise<void> {
    this.closing = this.closing.then(async () => {
      for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
    });
    return this.closing;
  }
}
