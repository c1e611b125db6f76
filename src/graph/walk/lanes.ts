import type { Edge } from "../schema/plan.js";
import { withoutRelation } from "../spelling.js";
import { NONE, type Row } from "../store/rows.js";
import { OBJECT, type Side, SUBJECT, type TupleTable } from "../store/tuple-table.js";
import type { Shelf, TupleIndex } from "../tuple-index.js";
import type { Tuple } from "../types.js";
import type { Asker } from "./asker.js";
import type { Names, Ref } from "./names.js";
import type { Outcome } from "./outcome.js";

/** The tuples that one source has on one edge. */
export interface Lane {
  find(object: Ref, subject: Ref): Row;
  /** The first of the tuples that have `ref` on that side. */
  first(side: Side, ref: Ref): Row;
  next(side: Side, row: Row): Row;
  ref(side: Side, row: Row): Ref;
  condition(row: Row): Tuple["condition"];
  /** Whether the tuple counts for the asker. */
  outcome(row: Row): Outcome;
}

export class StoredLane implements Lane {
  private readonly table: TupleTable;
  private readonly isMain: boolean;
  private readonly plainOutcome: Outcome;
  private outcomes: Map<Row, Outcome> | undefined;

  constructor(
    private readonly index: TupleIndex,
    private readonly shelf: Shelf,
    private readonly edge: Edge,
    private readonly names: Names,
    private readonly asker: Asker,
  ) {
    this.table = index.table;
    this.isMain = index === names.main;
    this.plainOutcome = asker.judge(edge, undefined);
  }

  find(object: Ref, subject: Ref): Row {
    const name = this.own(object);
    return name === NONE ? NONE : this.table.find(this.shelf.id, name, this.own(subject));
  }

  first(side: Side, ref: Ref): Row {
    const name = this.own(ref);
    return name === NONE ? NONE : this.table.first(side, this.shelf.id, name);
  }

  next(side: Side, row: Row): Row {
    return this.table.next(side, row);
  }

  ref(side: Side, row: Row): Ref {
    const name = this.table.name(side, row);
    return this.isMain ? name : this.names.refOf(this.table.names.text(name));
  }

  condition(row: Row): Tuple["condition"] {
    return this.index.conditionAt(row);
  }

  outcome(row: Row): Outcome {
    const id = this.table.conditionId(row);
    if (id === NONE) return this.plainOutcome;
    this.outcomes ??= new Map();
    const outcome = this.outcomes.get(id) ?? this.asker.judge(this.edge, this.condition(row));
    this.outcomes.set(id, outcome);
    return outcome;
  }

  /** This index's own number for the name. */
  private own(ref: Ref): Row {
    return this.isMain ? Math.max(ref, NONE) : this.table.names.find(this.names.nameOf(ref));
  }
}

/** A request's own tuples. Row `n` is the `n`th of them, and the same tuple may come twice. */
export class RequestLane implements Lane {
  private readonly sides: [Chains?, Chains?] = [];
  private readonly outcomes: Outcome[] = [];

  constructor(
    private readonly tuples: readonly Tuple[],
    private readonly edge: Edge,
    private readonly names: Names,
    private readonly asker: Asker,
  ) {}

  find(object: Ref, subject: Ref): Row {
    let best = NONE;
    for (let row = this.first(OBJECT, object); row !== NONE; row = this.next(OBJECT, row)) {
      if (this.ref(SUBJECT, row) !== subject) continue;
      if (best === NONE || this.outcome(row) < this.outcome(best)) best = row;
    }
    return best;
  }

  first(side: Side, ref: Ref): Row {
    return this.chains(side).firsts.get(ref) ?? NONE;
  }

  next(side: Side, row: Row): Row {
    return this.chains(side).nexts[row] ?? NONE;
  }

  ref(side: Side, row: Row): Ref {
    return this.chains(side).refs[row] ?? NONE;
  }

  condition(row: Row): Tuple["condition"] {
    return this.tuples[row - 1]?.condition;
  }

  outcome(row: Row): Outcome {
    const condition = this.condition(row);
    if (!condition) return this.asker.judge(this.edge, condition);
    this.outcomes[row] ??= this.asker.judge(this.edge, condition);
    return this.outcomes[row];
  }

  private chains(side: Side): Chains {
    this.sides[side] ??= chain(
      this.tuples.map((tuple) => (side === OBJECT ? tuple.object : withoutRelation(tuple.user))),
      this.names,
    );
    return this.sides[side];
  }
}

/** Rows linked to the others that have the same name on one side. */
interface Chains {
  readonly refs: Ref[];
  readonly nexts: Row[];
  readonly firsts: Map<Ref, Row>;
}

function chain(column: readonly string[], names: Names): Chains {
  const { refs, nexts, firsts }: Chains = { refs: [NONE], nexts: [NONE], firsts: new Map() };
  let lastName = "";
  let ref = NONE;
  for (const name of column) {
    // Most often, every tuple names the same user.
    if (name !== lastName) ref = names.refOf(name);
    lastName = name;
    nexts.push(firsts.get(ref) ?? NONE);
    firsts.set(ref, refs.push(ref) - 1);
  }
  return { refs, nexts, firsts };
}
