import type { TupleIndex } from "../../graph/tuple-index.js";
import type { Logger } from "../../lib/logger.js";
import { storeGone } from "../remote/failure.js";
import type { StoreReader } from "../remote/store-reader.js";
import { Routine } from "../routine.js";
import type { OpenFgaSettings } from "../settings.js";
import { Replica } from "./replica.js";

const LONGEST_DEFAULT_INTERVAL_MS = 500;

/** Keeps a replica of the store current, and now and then replaces it with one built afresh. */
export class Mirror {
  private live: Replica | undefined;
  /** Filled, and waiting for the follower to put it into service. */
  private successor: Replica | undefined;
  private rebuildAt = 0;
  private running: Promise<unknown> | undefined;
  private readonly stopping = new AbortController();
  private readonly following: Routine;
  private readonly building: Routine;

  constructor(
    private readonly store: StoreReader,
    private readonly settings: OpenFgaSettings,
    private readonly logger: Logger,
  ) {
    const { signal } = this.stopping;
    this.following = new Routine("follow OpenFGA's changes", logger, signal);
    this.building = new Routine("copy the OpenFGA store", logger, signal);
  }

  /** The store's tuples, while they are recent enough to answer from. */
  get fresh(): TupleIndex | undefined {
    const { live } = this;
    const isFresh = live && !live.isTorn && performance.now() - live.currentAt <= this.settings.maxStaleness;
    return isFresh ? live.index : undefined;
  }

  get hasSynced(): boolean {
    return this.live !== undefined;
  }

  /** Whether the last read of the feed failed. */
  get isFailing(): boolean {
    return this.following.trouble !== undefined;
  }

  /** Absent before the first sync. */
  get figures(): { lagSeconds: number; tuples: number } | undefined {
    const { live } = this;
    return live && { lagSeconds: (performance.now() - live.currentAt) / 1000, tuples: live.index.size };
  }

  /** What keeps it from being fresh. */
  get objection(): string | undefined {
    if (this.fresh) return undefined;
    if (this.live?.isTorn) return "the mirror is taking in a large change";
    const state = this.live ? "the mirror is staler than maxStaleness" : "the mirror has not synced yet";
    const trouble = this.following.trouble ?? this.building.trouble;
    return trouble ? `${state}: ${trouble}` : state;
  }

  /** @param predecessor A mirror of the same tuples, whose replica is taken over instead of read again. */
  start(predecessor?: Mirror): void {
    this.running ??= this.run(predecessor);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.running;
  }

  private async run(predecessor: Mirror | undefined): Promise<void> {
    if (predecessor?.live) {
      this.live = predecessor.live;
      this.rebuildAt = predecessor.rebuildAt;
      await predecessor.stop();
      this.live = predecessor.live;
      this.live.store = this.store;
    }
    const { sync, maxStaleness, server } = this.settings;
    const intervalMs =
      sync.interval ?? Math.min((maxStaleness - server.horizonOffset) / 5, LONGEST_DEFAULT_INTERVAL_MS);
    await Promise.all([
      this.building.repeat(intervalMs, () => this.buildIfDue()),
      this.following.repeat(intervalMs, () => this.follow()),
    ]);
  }

  private async buildIfDue(): Promise<void> {
    const started = performance.now();
    if (started < this.rebuildAt) return;
    const replica = new Replica(this.store, this.settings);
    await replica.fill(this.stopping.signal);
    if (!(await this.store.exists())) throw storeGone();
    if (this.live) this.successor = replica;
    else this.live = replica;

    const now = performance.now();
    // Spread out, so that replicas which started together do not all read the store together.
    this.rebuildAt = now + this.settings.sync.rebuildEvery * (0.9 + Math.random() / 10);
    this.logger.info(
      { tuples: replica.index.size, ms: Math.round(now - started) },
      "copied the OpenFGA store",
    );
  }

  /** A successor advances before it takes over, so that no change is ever seen to be undone. */
  private async follow(): Promise<void> {
    const replica = this.successor ?? this.live;
    if (!replica) return;
    await replica.advance();
    this.live = replica;
    if (this.successor === replica) this.successor = undefined;
  }
}
