import { leadsInto, type Plan, type Step, type Term } from "../schema/plan.js";

/** A part of a plan by which objects come into it. Between them, a plan's feeds bring all that it may hold. */
export interface Feed {
  readonly term: Step | Extract<Term, { kind: "intersection" }>;
  /** Whether an object that this part grants is thereby granted, or has yet to be checked. */
  readonly suffices: boolean;
}

const known = new WeakMap<Plan, readonly Feed[]>();

/** A subtracted side is never a feed, so a listing does not walk it, however large it is. */
export function feedsOf(plan: Plan): readonly Feed[] {
  const feeds = known.get(plan) ?? collect(plan.term, plan.loop?.plans ?? [], true);
  known.set(plan, feeds);
  return feeds;
}

function collect(term: Term, loop: readonly Plan[], suffices: boolean): Feed[] {
  switch (term.kind) {
    case "union":
      return term.of.flatMap((inner) => collect(inner, loop, suffices));
    case "difference":
      return collect(term.base, loop, false);
    case "intersection": {
      // An operand that leads back here cannot be listed first, but it grows only with what is found here.
      const recurring = term.of.find((inner) => leadsInto(inner, loop));
      return recurring ? collect(recurring, loop, false) : [{ term, suffices: false }];
    }
    default:
      return [{ term, suffices }];
  }
}
