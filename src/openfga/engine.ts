import type { AskOptions, Engine } from "../graph/engine.js";
import { Graph } from "../graph/graph.js";
import type { Model } from "../graph/model.js";
import type { Session } from "../graph/session.js";
import type { TupleIndex } from "../graph/tuple-index.js";
import type { Answers, Inquiry, Listing, SetQuery } from "../graph/types.js";
import { Denial } from "../lib/denial.js";
import { finish, pace } from "../lib/pace.js";
import { Fallback } from "./fallback/fallback.js";
import { Handover } from "./fallback/handover.js";
import { OwnTuples } from "./fallback/own-tuples.js";
import type { Mirror } from "./mirror/mirror.js";
import type { Terms } from "./remote/call-guard.js";
import { CallFailure, storeGone, within } from "./remote/failure.js";
import { Questions, type Remote } from "./remote/questions.js";
import { isMirrored } from "./settings.js";
import type { StoreWatch } from "./store-watch.js";

/** Time to turn a time-out into a denial while the proxy still waits for one. */
const DEADLINE_MARGIN_MS = 25;
/** A request that leaves OpenFGA less time than this has itself to blame for a time-out. */
const FAIR_WAIT_MS = 50;

export interface StoreParts {
  readonly remote: Remote;
  readonly watch: StoreWatch;
  readonly mirror: Mirror | undefined;
}

/** The graph, with OpenFGA behind it for what the graph cannot know. */
export class StoreEngine implements Engine {
  private readonly filesOnly: Graph;
  /** Weak, so that a mirror which has been rebuilt can be collected. */
  private readonly mirrored = new WeakMap<TupleIndex, Graph>();
  private ownTuples: Promise<OwnTuples> | undefined;

  constructor(
    readonly model: Model,
    readonly modelId: string,
    private readonly fileTuples: TupleIndex,
    private readonly parts: StoreParts,
  ) {
    this.filesOnly = new Graph(model, [fileTuples], () => false);
  }

  ask(inquiry: Inquiry, options: AskOptions = {}): Answers {
    return new StoreAnswers(this, inquiry, options);
  }

  /** The graph that holds all that may be relied on at this moment. */
  graph({ consistency }: AskOptions): Graph {
    const { mirror, watch, remote } = this.parts;
    const index = consistency === "higher" || watch.isGone ? undefined : mirror?.fresh;
    if (!index) return this.filesOnly;
    let graph = this.mirrored.get(index);
    if (!graph) {
      graph = new Graph(this.model, [index, this.fileTuples], (type) => isMirrored(remote.settings, type));
      this.mirrored.set(index, graph);
    }
    return graph;
  }

  /** Known only where the graph holds every tuple. */
  revisionOf(graph: Graph): string | undefined {
    return graph !== this.filesOnly && this.parts.remote.settings.mirror === true
      ? graph.revision
      : undefined;
  }

  /** Why this graph lacks the mirror that the question would otherwise have had. */
  lapseOf(graph: Graph, { consistency }: AskOptions): string | undefined {
    return graph === this.filesOnly && consistency !== "higher" ? this.parts.mirror?.objection : undefined;
  }

  termsFor({ consistency = "default", deadline = Number.POSITIVE_INFINITY }: AskOptions): Terms {
    const { timeout } = this.parts.remote.settings;
    return { consistency, deadline: Math.min(deadline - DEADLINE_MARGIN_MS, Date.now() + timeout) };
  }

  async fallback(inquiry: Inquiry, local: Session, terms: Terms): Promise<Fallback> {
    const { model, modelId, parts } = this;
    if (parts.watch.isGone) throw storeGone();
    this.ownTuples ??= pace(OwnTuples.of(this.fileTuples, model));
    const own = [
      finish(OwnTuples.of(inquiry.tuples, model)),
      await within(terms.deadline - Date.now(), this.ownTuples),
    ];
    const questions = new Questions(parts.remote, modelId, terms);
    return new Fallback(model, local, new Handover(model, inquiry, own, questions), questions);
  }
}

class StoreAnswers implements Answers {
  engine: Answers["engine"] = "graph";
  readonly user: string;
  private graph: Graph;
  private session: Session;
  private terms: Terms | undefined;
  private isHurried: boolean | undefined;
  private fallback: Promise<Fallback> | undefined;

  constructor(
    private readonly source: StoreEngine,
    private readonly inquiry: Inquiry,
    private readonly options: AskOptions,
  ) {
    this.user = inquiry.user;
    this.graph = source.graph(options);
    this.session = this.graph.open(inquiry);
  }

  get revision(): string | undefined {
    return this.engine === "graph" ? this.source.revisionOf(this.source.graph(this.options)) : undefined;
  }

  check(object: string, relation: string): boolean | Promise<boolean> {
    const verdict = this.local().check(object, relation);
    if (verdict !== "unknown") return verdict === "allow";
    return this.remotely((fallback) => fallback.check(object, relation));
  }

  async list(queries: readonly SetQuery[], limit?: number): Promise<readonly Listing[] | "over-limit"> {
    const local = this.local();
    if (queries.every((query) => local.settles(query))) return local.list(queries, limit);
    return this.remotely((fallback) => fallback.list(queries, limit));
  }

  /** The mirror can go stale, or be replaced, while a request waits for something else. */
  private local(): Session {
    const graph = this.source.graph(this.options);
    if (graph !== this.graph) {
      this.graph = graph;
      this.session = graph.open(this.inquiry);
      this.fallback = undefined;
    }
    return this.session;
  }

  private async remotely<T>(ask: (fallback: Fallback) => Promise<T>): Promise<T> {
    const lapse = this.source.lapseOf(this.graph, this.options);
    this.engine = "openfga";
    const { deadline = Number.POSITIVE_INFINITY } = this.options;
    this.isHurried ??= deadline - DEADLINE_MARGIN_MS - Date.now() < FAIR_WAIT_MS;
    this.terms ??= this.source.termsFor(this.options);
    this.fallback ??= this.source.fallback(this.inquiry, this.session, this.terms);
    try {
      return await ask(await this.fallback);
    } catch (thrown) {
      if (this.isHurried && thrown instanceof CallFailure && thrown.outcome === "timeout") {
        throw new Denial("deadline_exceeded", "the request's deadline left too little time to ask OpenFGA");
      }
      // The remedy is in place and only lagging, so this is an outage and not a verdict.
      const isPassing = lapse && thrown instanceof Denial && thrown.reason.endsWith("_needs_mirror");
      throw isPassing ? new Denial("not_ready", `${thrown.message}; but ${lapse}`) : thrown;
    }
  }
}
