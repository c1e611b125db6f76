import { setTimeout as sleep } from "node:timers/promises";
import { type Configuration, type LoadOptions, loadConfiguration, ModelUnavailable } from "./load.js";
import { Snapshot } from "./source/snapshot.js";

// Polling, because no file watcher sees all of kubelet's swaps, editors' renames and network volumes.
const POLL_MS = 250;
const RETRY_MS = 1_000;
/** How long files that keep changing may put a reload off. */
const MAX_SETTLING_MS = 1_000;

interface ReloadListener {
  adopt(configuration: Configuration, previous: Configuration | undefined): void;
  /** The last good configuration stays. `error` is a `ConfigError`, unless the fault is ours. */
  reject(error: unknown): void;
}

/** Keeps the configuration in step with its files, one load at a time. */
export class Reloader {
  private current: Configuration | undefined;
  private snapshot = new Snapshot();
  private queue: Promise<void> = Promise.resolve();
  private queued = 0;
  private timer: NodeJS.Timeout | undefined;
  private lastDrift = "";
  private driftingSince = 0;
  private retryAt = Number.POSITIVE_INFINITY;

  constructor(
    private readonly options: LoadOptions,
    private readonly listener: ReloadListener,
  ) {}

  /** Loads as soon as the files hold still, and throws what is wrong. */
  async load(): Promise<Configuration> {
    for (;;) {
      const configuration = await this.attempt();
      if (configuration) return configuration;
      await sleep(POLL_MS);
    }
  }

  /** Loads again, after any load that is under way. Never fails: the listener hears how it went. */
  reload(): Promise<void> {
    if (this.queued < 2) {
      this.queued++;
      this.queue = this.queue
        .then(() => this.attempt())
        .then(ignore, (error: unknown) => this.listener.reject(error))
        .finally(() => this.queued--);
    }
    return this.queue;
  }

  watch(): void {
    this.timer = setInterval(() => this.poll(), POLL_MS).unref();
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.queue;
  }

  /** Gives nothing if files changed while they were read: that may be half of one revision and half of the next. */
  private async attempt(): Promise<Configuration | undefined> {
    const previous = this.current;
    this.snapshot = new Snapshot(this.snapshot);
    this.retryAt = Number.POSITIVE_INFINITY;
    const [outcome] = await Promise.allSettled([loadConfiguration(this.options, this.snapshot, previous)]);

    if (this.snapshot.drift() !== "") {
      const connection = outcome.status === "fulfilled" ? outcome.value.connection : undefined;
      if (connection !== previous?.connection) await connection?.close();
      this.retryAt = Date.now() + RETRY_MS;
      return undefined;
    }
    if (outcome.status === "rejected") {
      if (outcome.reason instanceof ModelUnavailable) this.retryAt = Date.now() + RETRY_MS;
      throw outcome.reason;
    }
    this.current = outcome.value;
    this.listener.adopt(outcome.value, previous);
    return outcome.value;
  }

  private poll(): void {
    if (this.queued > 0) return;
    const now = Date.now();
    const drift = this.snapshot.drift();
    if (this.lastDrift === "") this.driftingSince = now;
    // The same difference twice running: whoever was writing has finished.
    const hasSettled = drift === this.lastDrift || now - this.driftingSince >= MAX_SETTLING_MS;
    this.lastDrift = drift;
    if ((drift !== "" && hasSettled) || now >= this.retryAt) {
      this.lastDrift = "";
      void this.reload();
    }
  }
}

function ignore(): void {}
