// At load, a relation's definition is opened up just as far as it touches what the index stores. What is
// left are sets that the graph can list, and tests of the caller's own name.

import type { Model } from "../../graph/model.js";
import { formSuffix, formText, leavesOf } from "../../graph/schema/rewrites.js";
import type { Relation, Rewrite, SetQuery, SubjectForm } from "../../graph/types.js";
import { Problem } from "../../lib/problem.js";
import { requireSupport, type SearchIndex, type StoredRelation } from "../search-index.js";
import type { Field } from "../tree.js";

export const MAX_PARTS = 2000;

/** A test that a field names one of some subjects, all of one form. */
export interface Leaf {
  readonly kind: "leaf";
  readonly field: Field;
  readonly values: StoredRelation["values"];
  readonly form: SubjectForm;
  /** Lists the subjects. Without one, the subject is the caller itself, if it is of this form. */
  readonly query: SetQuery | undefined;
  readonly reason: string;
  /** Not worth a mention unless it holds. */
  readonly isIncidental?: true;
}

export interface Combination {
  /** A difference is of its first part and its second. */
  readonly kind: "union" | "intersection" | "difference";
  readonly of: readonly Part[];
  readonly reason: string;
}

export type Part = Leaf | Combination;

const WORDS = { union: " or ", intersection: " and ", difference: " but not " } as const;

export function leavesIn(part: Part): Leaf[] {
  return part.kind === "leaf" ? [part] : part.of.flatMap(leavesIn);
}

/** Takes relations apart for one index. Equal queries come out as one object. */
export class Opener {
  private readonly queries = new Map<string, SetQuery>();
  private readonly touching = new Map<string, boolean>();
  private opened = 0;

  constructor(
    private readonly index: SearchIndex,
    private readonly model: Model,
    private readonly type: string,
  ) {}

  open(rewrite: Rewrite): Part {
    if (++this.opened > MAX_PARTS) {
      throw new Problem(`the relation opens up into more than ${MAX_PARTS} parts`, {
        hint: "store fewer relations in the index, or simplify the model",
      });
    }
    const reason = textOf(rewrite, this.relationNamed);
    if (!this.touchesIndex(rewrite)) return this.listedDocuments(rewrite, reason);
    switch (rewrite.kind) {
      case "computed":
        return this.openRelation(this.relationNamed(rewrite.relation));
      case "direct":
        return { kind: "union", reason, of: this.storedGrants(this.relationNamed(rewrite.relation)) };
      case "from":
        return { kind: "union", reason, of: this.storedParents(rewrite.tupleset, rewrite.relation) };
      default:
        return { kind: rewrite.kind, reason, of: operandsOf(rewrite).map((operand) => this.open(operand)) };
    }
  }

  private readonly relationNamed = (name: string): Relation => {
    const relation = this.model.relation(this.type, name);
    if (!relation) throw new RangeError(`the model refers to ${this.type}#${name}, which it lacks`);
    return relation;
  };

  /** Whether it reads a stored relation on the very document that is asked about. */
  private touchesIndex(rewrite: Rewrite): boolean {
    return leavesOf(rewrite).some((leaf) => {
      if (leaf.kind !== "computed")
        return this.index.stored.has(leaf.kind === "from" ? leaf.tupleset : leaf.relation);
      const touches =
        this.touching.get(leaf.relation) ?? this.touchesIndex(this.relationNamed(leaf.relation).rewrite);
      this.touching.set(leaf.relation, touches);
      return touches;
    });
  }

  private openRelation({ type, name, rewrite }: Relation): Part {
    const of = [this.open(rewrite)];
    if (this.index.id) {
      // A caller that is the userset `document:1#viewer` is a viewer of document 1, without any tuple.
      const form = { type, relation: name, wildcard: false };
      const reason = "the caller is this very userset";
      of.push({
        kind: "leaf",
        field: this.index.id,
        values: "id",
        form,
        query: undefined,
        reason,
        isIncidental: true,
      });
    }
    return { kind: "union", of, reason: name };
  }

  private listedDocuments(rewrite: Rewrite, text: string): Leaf {
    const { index, type } = this;
    if (!index.id) {
      throw new Problem(
        `"${text}" needs a list of document ids, but the index "${index.name}" has no id field`,
        {
          hint: "name the field in the index's `id`",
        },
      );
    }
    const form = { type, wildcard: false };
    const reason = `${text}: each ${type} that the graph grants it on`;
    return { kind: "leaf", field: index.id, values: "id", form, query: this.query(type, rewrite), reason };
  }

  private storedGrants({ name, admits }: Relation): Leaf[] {
    return admits.map((form) => {
      const { type, relation } = form;
      if (relation) {
        const query = this.query(type, { kind: "computed", relation });
        return this.storedLeaf(name, form, query, `each ${formText(form)} that the caller belongs to`);
      }
      return this.storedLeaf(name, form, undefined, form.wildcard ? type + formSuffix(form) : "the caller");
    });
  }

  private storedParents(tupleset: string, relation: string): Leaf[] {
    return this.relationNamed(tupleset)
      .admits.filter(({ type }) => this.model.relation(type, relation))
      .map((form) => {
        const query = this.query(form.type, { kind: "computed", relation });
        return this.storedLeaf(tupleset, form, query, `each ${form.type} on which the caller is ${relation}`);
      });
  }

  private storedLeaf(name: string, form: SubjectForm, query: SetQuery | undefined, subjects: string): Leaf {
    const { field, values } = this.index.stored.get(name) as StoredRelation;
    return { kind: "leaf", field, values, form, query, reason: `stored ${name}: ${subjects}` };
  }

  private query(type: string, part: Rewrite): SetQuery {
    this.refuseOtherDocuments(type, part);
    const rewrite = this.asRelation(type, part);
    const key = JSON.stringify([type, rewrite]);
    const query = this.queries.get(key) ?? { type, rewrite };
    this.queries.set(key, query);
    return query;
  }

  /** OpenFGA can list only whole relations, so a part is asked for by name where the model has given it one. */
  private asRelation(type: string, part: Rewrite): Rewrite {
    if (part.kind === "computed") return part;
    const spelt = JSON.stringify(part);
    const relations = [...(this.model.relationsOf(type)?.values() ?? [])];
    const named = relations.find(({ rewrite }) => JSON.stringify(rewrite) === spelt);
    return named ? { kind: "computed", relation: named.name } : part;
  }

  private refuseOtherDocuments(type: string, rewrite: Rewrite): void {
    for (const reached of this.model.reachable(type, rewrite)) {
      if (reached.type !== this.type || !this.index.stored.has(reached.name)) continue;
      throw new Problem(
        `the stored relation ${reached.type}#${reached.name} is reached on another ${reached.type}, ` +
          "whose fields a chunk does not carry",
        { hint: `take "${reached.name}" out of the relations of the index "${this.index.name}"` },
      );
    }
  }
}

/** Asks the dialect about every test that the part can come to make. */
export function requireSupportFor(index: SearchIndex, part: Part, negated: boolean): void {
  if (part.kind === "leaf") {
    const { field } = part;
    const construct = `${negated ? "the exclusion of" : "a test of"} "${field.name}"`;
    requireSupport(index, { op: field.list ? "overlaps" : "in", field, negated }, construct);
    return;
  }
  for (const [position, child] of part.of.entries()) {
    requireSupportFor(index, child, negated !== isSubtracted(part, position));
  }
}

export function isSubtracted(parent: Combination, position: number): boolean {
  return parent.kind === "difference" && position === 1;
}

function operandsOf(rewrite: Extract<Rewrite, { kind: Combination["kind"] }>): readonly Rewrite[] {
  return rewrite.kind === "difference" ? [rewrite.base, rewrite.subtract] : rewrite.of;
}

/** As the model's language spells it. */
function textOf(rewrite: Rewrite, relationNamed: (name: string) => Relation, isNested = false): string {
  if (rewrite.kind === "computed") return rewrite.relation;
  if (rewrite.kind === "from") return `${rewrite.relation} from ${rewrite.tupleset}`;
  if (rewrite.kind === "direct")
    return `[${relationNamed(rewrite.relation).admits.map(formText).join(", ")}]`;
  const text = operandsOf(rewrite)
    .map((operand) => textOf(operand, relationNamed, true))
    .join(WORDS[rewrite.kind]);
  return isNested ? `(${text})` : text;
}

export function narrows(part: Part): boolean {
  return part.kind === "intersection" || (part.kind !== "leaf" && part.of.some(narrows));
}
