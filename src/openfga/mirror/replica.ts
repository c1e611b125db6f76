import { setImmediate as nextTurn } from "node:timers/promises";
import { typeOf } from "../../graph/spelling.js";
import { TupleIndex } from "../../graph/tuple-index.js";
import type { Tuple } from "../../graph/types.js";
import { pace, type Steps } from "../../lib/pace.js";
import { concurrently } from "../concurrently.js";
import { type Change, type Position, readAllPages, type StoreReader } from "../remote/store-reader.js";
import { pause } from "../routine.js";
import { isMirrored, type OpenFgaSettings } from "../settings.js";
import { keyOf } from "../tuple-key.js";
import { readToEnd, type Stretch } from "./feed.js";

/** More changes than this would hold up requests, so they are applied in parts, out of service. */
const CHANGES_IN_ONE_STEP = 10_000;
const MOST_RULINGS_A_ROUND = 400;
const ATTEMPTS_A_PAGE = 4;

/** Whether the store holds a tuple, and with which condition. */
type Fact = Pick<Change, "tuple" | "isWrite">;

/** One copy of the store: a snapshot, and the changes since. */
export class Replica {
  readonly index = new TupleIndex();
  /** The moment, by `performance.now()`, up to which the store's writes are all here. */
  currentAt = Number.NEGATIVE_INFINITY;
  /** The index holds a state that the store was never in. */
  isTorn = false;

  /** Where the next poll starts. */
  private position: Position = 0;
  /** Where the next review starts, on the server's clock, and when the last one ended, on ours. */
  private windowStart = 0;
  private reviewedAt = Number.NEGATIVE_INFINITY;
  /** The feed's entries within the window, by tuple. */
  private seen = new Map<string, ReadonlySet<string>>();
  /** Tuples with several entries close together, which the feed may have in the wrong order. */
  private readonly contested = new Map<string, Tuple>();
  private readonly wanted = ({ object }: Tuple) => isMirrored(this.settings, typeOf(object));

  constructor(
    public store: StoreReader,
    private readonly settings: OpenFgaSettings,
  ) {}

  /** Reading is no snapshot, so this also replays what was written meanwhile. */
  async fill(signal: AbortSignal): Promise<void> {
    this.windowStart = await this.nextWindowStart();
    await readAllPages(
      (token) => patiently(() => this.store.read(undefined, token), signal),
      (tuple) => this.wanted(tuple) && this.index.add(tuple),
    );
    await pause(this.settings.server.horizonOffset, signal);
    await this.review();
    if (this.contested.size > 0) await this.review();
  }

  advance(): Promise<void> {
    const { maxStaleness, server } = this.settings;
    const isReviewDue = performance.now() - this.reviewedAt >= (maxStaleness - server.horizonOffset) / 2;
    return isReviewDue ? this.review() : this.poll();
  }

  private async poll(): Promise<void> {
    const stretch = await readToEnd(this.store, this.position, this.wanted);
    await this.apply(stretch, await pace(this.newsIn(stretch, this.seen)));
  }

  /** Reads the recent feed again for writes that committed late, and asks the store about contested tuples. */
  private async review(): Promise<void> {
    const windowStart = await this.nextWindowStart();
    const rulings = await concurrently(firstOf(this.contested.values()), (tuple) => this.lookUp(tuple));
    const stretch = await readToEnd(this.store, this.windowStart, this.wanted);

    const inWindow = new Map<string, ReadonlySet<string>>();
    const facts = await pace(this.newsIn(stretch, inWindow));
    for (const ruling of rulings) {
      // A ruling on a tuple that has changed since may belong to another state than the feed's end.
      const key = keyOf(ruling.tuple);
      if (facts.has(key)) continue;
      facts.set(key, ruling);
      this.contested.delete(key);
    }
    await this.apply(stretch, facts);
    this.seen = inWindow;
    this.windowStart = windowStart;
    this.reviewedAt = performance.now();
  }

  /** The last word on each tuple that has an entry not seen before. Notes the entries in `ledger`. */
  private *newsIn(stretch: Stretch, ledger: Map<string, ReadonlySet<string>>): Steps<Map<string, Fact>> {
    const news = new Map<string, Fact>();
    for (const [key, { entries, last }] of stretch.histories) {
      const known = this.seen.get(key);
      if (entries.some((entry) => !known?.has(entry))) {
        news.set(key, last);
        if (known || entries.length > 1) this.contest(last.tuple);
      }
      ledger.set(key, new Set([...(ledger.get(key) ?? []), ...entries]));
      yield;
    }
    return news;
  }

  private async apply(stretch: Stretch, facts: ReadonlyMap<string, Fact>): Promise<void> {
    const all = [...facts.values()];
    this.isTorn = all.length > CHANGES_IN_ONE_STEP;
    for (let at = 0; at < all.length; at += CHANGES_IN_ONE_STEP) {
      if (at > 0) await nextTurn();
      await this.index.update(() => {
        for (const fact of all.slice(at, at + CHANGES_IN_ONE_STEP)) this.establish(fact);
      });
    }
    this.isTorn = false;
    this.currentAt = stretch.readAt - this.settings.server.horizonOffset;
    // Concurrent writes can interleave, so that a late one lies partly behind the end: cover that page again.
    this.position = all.length > 0 ? stretch.lastPage : stretch.end;
  }

  private establish({ tuple, isWrite }: Fact): void {
    const { size } = this.index;
    if (isWrite) this.index.add(tuple);
    else this.index.delete(tuple);
    // Where the first replay overrules the snapshot, it may have missed a rival entry just before its start.
    const isFirstReplay = this.reviewedAt === Number.NEGATIVE_INFINITY;
    if (isFirstReplay && this.index.size !== size) this.contest(tuple);
  }

  /** Goes to the back of the queue, so that tuples which never come to rest cannot crowd out the others. */
  private contest(tuple: Tuple): void {
    this.contested.delete(keyOf(tuple));
    this.contested.set(keyOf(tuple), tuple);
  }

  private async lookUp(tuple: Tuple): Promise<Fact> {
    const { tuples } = await this.store.read(tuple, "");
    const stored = tuples.find((each) => keyOf(each) === keyOf(tuple));
    return { tuple: stored ?? tuple, isWrite: stored !== undefined };
  }

  private async nextWindowStart(): Promise<number> {
    const { sync, server } = this.settings;
    return (await this.store.serverTime()) - sync.overlap - server.horizonOffset;
  }
}

function firstOf(tuples: Iterable<Tuple>): Tuple[] {
  const first: Tuple[] = [];
  for (const tuple of tuples) if (first.push(tuple) === MOST_RULINGS_A_ROUND) break;
  return first;
}

/** A snapshot takes many calls, and one lost call should not restart it. */
async function patiently<T>(call: () => Promise<T>, signal: AbortSignal): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      signal.throwIfAborted();
      return await call();
    } catch (failure) {
      if (attempt === ATTEMPTS_A_PAGE) throw failure;
      await pause(100 * 2 ** attempt, signal);
    }
  }
}
