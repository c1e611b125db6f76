import { Denial } from "../../lib/denial.js";
import type { JsonObject } from "../../lib/json.js";
import { GraphError, invalidQuestion } from "../errors.js";
import { MAX_REQUEST_TUPLES } from "../limits.js";
import type { Model } from "../model.js";
import type { Edge, Plan } from "../schema/plan.js";
import { suffixOf, typeOf, userObjection, withoutRelation } from "../spelling.js";
import type { Inquiry, Tuple } from "../types.js";
import { DENIED, FAILED, GRANTED, type Outcome } from "./outcome.js";

/** An inquiry, checked against the model: who asks, with what tuples and in what context. */
export class Asker {
  readonly type: string;
  /** `user`, `user:*` or `group#member`. */
  readonly kind: string;
  /** The user without any `#relation`. */
  readonly name: string;
  /** For a userset, the relation that it has by being one. */
  readonly ownPlan: Plan | undefined;
  readonly tuples: ReadonlyMap<Edge, readonly Tuple[]>;
  /** Why the last condition that failed did so. */
  failure: GraphError | undefined;
  private readonly suffix: string;
  private readonly context: JsonObject;

  constructor(model: Model, { user, tuples, context }: Inquiry) {
    const misspelling = userObjection(user);
    if (misspelling) throw invalidQuestion(misspelling);
    this.type = typeOf(user);
    this.suffix = suffixOf(user);
    this.kind = this.type + this.suffix;
    this.name = withoutRelation(user);
    if (!model.relationsOf(this.type)) throw invalidQuestion(`type '${this.type}' not found`);
    this.ownPlan = this.name === user ? undefined : planToCheck(model, this.type, this.suffix.slice(1));
    this.tuples = fileByEdge(model, tuples);
    this.context = context;
  }

  /** Whether the model has any route from this kind of user to the plan. */
  canReach(plan: Plan): boolean {
    return plan.askers.has(this.kind);
  }

  /** The user that a tuple on the edge must name to stand for the asker, if any can. */
  nameOn(edge: Edge): string | undefined {
    if (edge.subjectType !== this.type || this.ownPlan) return undefined;
    if (edge.suffix === this.suffix) return this.name;
    return edge.suffix === ":*" ? edge.subject : undefined;
  }

  /** Whether a tuple with that condition counts. One that the model does not admit never does. */
  judge(edge: Edge, stated: Tuple["condition"]): Outcome {
    if (!stated?.name) return edge.allowsPlain ? GRANTED : DENIED;
    const condition = edge.conditions.get(stated.name);
    if (!condition || condition.objection(stated.context ?? {})) return DENIED;
    try {
      return condition.holds(stated.context, this.context) ? GRANTED : DENIED;
    } catch (thrown) {
      if (!(thrown instanceof Denial)) throw thrown;
      this.failure = new GraphError("condition_failed", "validation_error", thrown.message);
      return FAILED;
    }
  }
}

/** Unlike a listing, a check has one error code for every name that the model lacks. */
export function planToCheck(model: Model, type: string, relation: string): Plan {
  try {
    return model.plans.ofRelation(type, relation);
  } catch (thrown) {
    throw thrown instanceof GraphError ? invalidQuestion(thrown.message) : thrown;
  }
}

function fileByEdge(model: Model, tuples: readonly Tuple[]): Map<Edge, Tuple[]> {
  if (tuples.length > MAX_REQUEST_TUPLES) {
    const detail = `the request brings ${tuples.length} tuples, and the limit is ${MAX_REQUEST_TUPLES}`;
    throw new GraphError("limit_exceeded", "validation_error", detail);
  }
  const byEdge = new Map<Edge, Tuple[]>();
  for (const tuple of tuples) {
    const edge = model.admit(tuple);
    if (typeof edge === "string") throw new GraphError("invalid_tuple", "invalid_tuple", edge);
    const filed = byEdge.get(edge);
    if (filed) filed.push(tuple);
    else byEdge.set(edge, [tuple]);
  }
  return byEdge;
}
