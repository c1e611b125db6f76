import type { Value } from "../../cel/kinds.js";
import type { Bindings } from "../../cel/scope.js";
import { Denial } from "../../lib/denial.js";
import { joinResidues, type Residue } from "../residue.js";
import type { Junction } from "../tree.js";

/** Gives the chunks for which a part of `where` is definitely true, or for which it is definitely false. */
export type Clause = (bindings: Bindings, locals: readonly Value[]) => Residue;

/** As in CEL, an operand that settles the result spares those after it, and excuses any that failed. */
export function settleResidues<Item>(
  op: Junction,
  items: readonly Item[],
  residueOf: (item: Item) => Residue,
): Residue {
  const decisive = op === "or";
  const residues: Residue[] = [];
  let failure: Denial | undefined;
  for (const item of items) {
    try {
      const residue = residueOf(item);
      if (residue === decisive) return decisive;
      residues.push(residue);
    } catch (thrown) {
      if (!(thrown instanceof Denial && thrown.reason === "expression_failed")) throw thrown;
      failure ??= thrown;
    }
  }
  if (failure) throw failure;
  return joinResidues(op, residues);
}

export function junction(op: Junction, clauses: readonly Clause[]): Clause {
  return (bindings, locals) => settleResidues(op, clauses, (clause) => clause(bindings, locals));
}
