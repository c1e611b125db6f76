import { createHash } from "node:crypto";
import type { Bindings, Scope } from "../cel/scope.js";
import type { Model } from "../graph/model.js";
import type { Answers } from "../graph/types.js";
import { at, Problem, suggest } from "../lib/problem.js";
import { type Branch, explain } from "./explain.js";
import { type OpenRelation, Planner } from "./plan.js";
import { leavesIn, narrows, Opener, requireSupportFor } from "./relation/parts.js";
import { joinResidues, type Residue } from "./residue.js";
import type { SearchIndex } from "./search-index.js";
import type { Tree } from "./tree.js";
import { compileWhere } from "./where/compile-where.js";

export type { Branch } from "./explain.js";
export type { Residue } from "./residue.js";

export interface FilterSpec {
  readonly index: SearchIndex;
  readonly action?: string | undefined;
  readonly where?: string | undefined;
}

export interface FilterContext {
  readonly scope: Scope;
  readonly model: Model | undefined;
  /** The mapping's names for relations. */
  readonly actions: ReadonlyMap<string, string>;
}

export interface CompiledFilter {
  readonly index: SearchIndex;
  readonly needsGraph: boolean;
  /** What `where` reads of the request. */
  readonly reads: ReadonlySet<string>;
  /** Of the rule's filter, its index and the model. */
  readonly fingerprint: string;
  /** Fills in the request's values. Throws a `Denial`. */
  bind(bindings: Bindings): Residue;
  /**
   * @param askers The user, then any actors: each `can` holds where all of them may.
   * @param limit Values that the tree may hold. Past it, the graph is stopped as early as possible.
   */
  plan(residue: Residue, askers: readonly Answers[], limit?: number): Promise<Tree | "over-limit">;
  explain(residue: Residue, askers: readonly Answers[]): Promise<Branch>;
}

/** Throws a `Problem` for whatever cannot be planned, or said exactly in the index's dialect. */
export function compileFilter(spec: FilterSpec, context: FilterContext): CompiledFilter {
  const { index, action, where: source } = spec;
  if (action === undefined && source === undefined) {
    throw new Problem("the filter decides nothing", { hint: "give it an `action`, a `where` or both" });
  }
  const relations = new Relations(index, context);
  const granted: Residue =
    action === undefined ||
    at(["action"], () => ({ op: "can", relation: relations.open(action, false), negated: false }));
  const where =
    source === undefined
      ? undefined
      : at(["where"], () =>
          compileWhere({ source, scope: context.scope, index, relationFor: relations.open }),
        );

  const planner = new Planner(index, relations.opened);
  const needsGraph = relations.opened.size > 0;
  return {
    index,
    needsGraph,
    reads: where?.reads ?? new Set(),
    fingerprint: fingerprintOf(spec, [...relations.opened.keys()], needsGraph ? context.model : undefined),
    bind: (bindings) => (where ? joinResidues("and", [granted, where.bind(bindings)]) : granted),
    plan: (residue, askers, limit) => planner.plan(residue, askers, limit),
    explain: (residue, askers) => explain(planner, residue, askers),
  };
}

/** The relations that one filter names. */
class Relations {
  readonly opened = new Map<string, OpenRelation>();
  private opener: Opener | undefined;

  constructor(
    private readonly index: SearchIndex,
    private readonly context: FilterContext,
  ) {}

  readonly open = (action: string, negated: boolean): string => {
    const relation = this.context.actions.get(action) ?? action;
    const part =
      this.opened.get(relation)?.part ?? this.openerFor(relation).open({ kind: "computed", relation });
    requireSupportFor(this.index, part, negated);
    const queries = leavesIn(part).flatMap(({ query }) => query ?? []);
    this.opened.set(relation, { part, queries, narrows: narrows(part) });
    return relation;
  };

  private openerFor(relation: string): Opener {
    const { index } = this;
    const { model, actions } = this.context;
    if (!model) {
      throw new Problem(`"${relation}" needs a graph`, {
        hint: "add `graph` to the Settings, or use `where` alone",
      });
    }
    if (index.type === undefined) {
      throw new Problem(`"${relation}" needs a type, and the index "${index.name}" has none`, {
        hint: "name the documents' type in the index's `type`",
      });
    }
    if (!model.relation(index.type, relation)) {
      const known = [...(model.relationsOf(index.type)?.keys() ?? []), ...actions.keys()];
      throw new Problem(`the type "${index.type}" has no relation "${relation}"`, {
        hint: suggest(relation, known),
      });
    }
    this.opener ??= new Opener(index, model, index.type);
    return this.opener;
  }
}

function fingerprintOf({ index, action, where }: FilterSpec, relations: string[], model?: Model): string {
  const { name, type, dialectName, id, ids, fields, stored, attributes } = index;
  const layout = [name, type, dialectName, id, ids, [...fields], [...stored], [...attributes]];
  const meaning = JSON.stringify([action, where, relations, layout, model?.fingerprint]);
  return createHash("sha256").update(meaning).digest("base64url");
}
