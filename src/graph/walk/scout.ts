import type { Plan } from "../schema/plan.js";
import { Checker } from "./checker.js";
import { Lister } from "./lister.js";
import type { ObjectSet } from "./object-set.js";
import type { View } from "./view.js";

const HOPS_PER_STEP = 32;

/**
 * Meets a check halfway. While the check keeps hopping to one relation, say through a document's 10,000
 * groups, the scout lists the asker's objects there at about the same pace. The shorter walk wins.
 */
export function createScout(view: View): (plan: Plan) => ObjectSet | undefined {
  const planCount = view.world.model.plans.all.length;
  const hops = new Array<number | undefined>(planCount);
  const complete = new Array<ObjectSet | undefined>(planCount);
  let lister: Lister | undefined;
  return (plan) => {
    const count = (hops[plan.id] ?? 0) + 1;
    hops[plan.id] = count;
    if (count % HOPS_PER_STEP === 0 && !complete[plan.id] && view.settles(plan)) {
      lister ??= new Lister(new Checker(view), true);
      const set = lister.setOf(plan);
      set.search.advance();
      if (set.search.isDone) complete[plan.id] = set;
    }
    return complete[plan.id];
  };
}
