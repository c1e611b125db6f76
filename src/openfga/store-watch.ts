import { Model } from "../graph/model.js";
import type { Logger } from "../lib/logger.js";
import { Problem, problemsIn } from "../lib/problem.js";
import { failureFrom } from "./remote/failure.js";
import type { StoredModel } from "./remote/replies.js";
import type { StoreReader } from "./remote/store-reader.js";
import { Routine } from "./routine.js";
import type { OpenFgaSettings } from "./settings.js";

const LONGEST_INTERVAL_MS = 2000;

/** Follows what the change feed does not tell: which model rules, and whether the store still exists. */
export class StoreWatch {
  isGone = false;
  private current: Model | undefined;
  private newestId: string | undefined;
  private readonly ids = new WeakMap<Model, string>();
  private answeredAt = Number.NEGATIVE_INFINITY;
  private readonly watching: Routine;

  constructor(
    private readonly store: StoreReader,
    private readonly settings: OpenFgaSettings,
    private readonly logger: Logger,
    signal: AbortSignal,
  ) {
    this.watching = new Routine("watch the OpenFGA store", logger, signal);
  }

  /** What keeps the store from being asked at all. */
  get objection(): string | undefined {
    if (this.isGone) return "the OpenFGA store does not exist";
    return this.current ? undefined : (this.trouble ?? "the store's model has not been read yet");
  }

  /** Whether the store has been heard from within `maxStaleness`. */
  get isAnswering(): boolean {
    return performance.now() - this.answeredAt <= this.settings.maxStaleness;
  }

  /** Why the last look at it failed, if it did. */
  get trouble(): string | undefined {
    return this.watching.trouble;
  }

  /** From memory once one is known, so that the policy can be reloaded while OpenFGA is down. */
  async model(): Promise<Model> {
    return this.current ?? this.refresh();
  }

  /** A model that means the same as the current one goes by its id, wherever it came from. */
  idOf(model: Model): string | undefined {
    return this.ids.get(model.fingerprint === this.current?.fingerprint ? this.current : model);
  }

  run(onModelChange: () => void): Promise<void> {
    return this.watching.repeat(Math.min(this.settings.maxStaleness / 2, LONGEST_INTERVAL_MS), async () => {
      const before = this.current;
      if ((await this.refresh()) !== before) onModelChange();
    });
  }

  private async refresh(): Promise<Model> {
    await this.findStore();
    const model = this.current && this.settings.modelId ? this.current : this.adopt(await this.fetchModel());
    this.answeredAt = performance.now();
    return model;
  }

  private async findStore(): Promise<void> {
    this.isGone = !(await this.store.exists().catch((thrown) => this.explain(thrown)));
    if (!this.isGone) return;
    const { apiUrl, storeId } = this.settings;
    throw new Problem(`${apiUrl} has no store ${storeId}`, {
      path: ["storeId"],
      hint: "`fga store list` shows the ids",
    });
  }

  private async fetchModel(): Promise<StoredModel> {
    const stored = await this.store.model().catch((thrown) => this.explain(thrown));
    if (stored) return stored;
    const hint = "write one with `fga model write`";
    throw new Problem(`the store ${this.settings.storeId} has no authorization model`, {
      path: ["storeId"],
      hint,
    });
  }

  private adopt(stored: StoredModel): Model {
    if (this.current && stored.id === this.newestId) return this.current;
    this.newestId = stored.id;
    try {
      this.current = Model.fromJson(stored);
      this.ids.set(this.current, stored.id);
    } catch (thrown) {
      const faults = problemsIn(thrown).map(({ message }) => message);
      if (!this.current) {
        throw new Problem(`the store's model ${stored.id} cannot be used: ${faults.join("; ")}`);
      }
      this.logger.error(
        { modelId: stored.id, faults },
        "the store's newest model cannot be used: keeping the last",
      );
    }
    return this.current;
  }

  private explain(thrown: unknown): never {
    const { message, reply } = failureFrom(thrown);
    if (reply.code === "authorization_model_not_found") {
      const hint = "`fga model list` shows the ids; leave modelId out to follow the newest";
      throw new Problem(`the store has no model ${this.settings.modelId}`, { path: ["modelId"], hint });
    }
    const isRefused = reply.httpStatus === 401 || reply.httpStatus === 403;
    const hint = isRefused
      ? "check apiToken or clientCredentials"
      : "it must be OpenFGA's HTTP port, and running";
    throw new Problem(`cannot read the store at ${this.settings.apiUrl}: ${message}`, {
      path: ["apiUrl"],
      hint,
    });
  }
}
