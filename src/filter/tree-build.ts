// Constructors that keep a tree folded, and its values sorted and distinct.

import { finish } from "../lib/pace.js";
import { difference, intersection, type Sorted, sorted, union } from "./sorted.js";
import type { Comparison, Condition, Field, FieldTest, Scalar, Tree } from "./tree.js";

type SetTest = Extract<FieldTest, { op: "in" | "overlaps" }>;

/** The field holds one of the values. */
export function oneOf(field: Pick<Field, "name" | "list">, values: readonly Scalar[]): Tree {
  return oneOfSorted(field, sorted(values));
}

export function oneOfSorted({ name, list }: Pick<Field, "name" | "list">, values: Sorted): Tree {
  return values.length > 0 && { op: list ? "overlaps" : "in", field: name, values };
}

/** On an integer field, a fractional bound becomes the whole one that admits the same values. */
export function bounded({ name, type }: Pick<Field, "name" | "type">, op: Comparison, value: number): Tree {
  if (type !== "int" || Number.isInteger(value)) return { op, field: name, value };
  const floor = Math.floor(value);
  return op === "lt" || op === "le"
    ? { op: "le", field: name, value: floor }
    : { op: "ge", field: name, value: floor + 1 };
}

export function exists({ name }: Pick<Field, "name">): Tree {
  return { op: "exists", field: name };
}

export function not(tree: Tree): Tree {
  if (typeof tree === "boolean") return !tree;
  return tree.op === "not" ? tree.of : { op: "not", of: tree };
}

export function and(trees: readonly Tree[]): Tree {
  return join("and", trees);
}

export function or(trees: readonly Tree[]): Tree {
  return join("or", trees);
}

export function join(op: "and" | "or", trees: readonly Tree[]): Tree {
  const decisive = op === "or";
  if (trees.includes(decisive)) return decisive;
  const conditions = trees.filter((tree) => typeof tree !== "boolean");
  if (conditions.length <= 1) return conditions[0] ?? !decisive;

  const merged = groupAlike(conditions.flatMap((one) => (one.op === op ? one.of : one))).flatMap((group) =>
    mergeGroup(op, group),
  );
  if (merged.includes(decisive)) return decisive;
  const of = merged.filter((tree) => typeof tree !== "boolean");
  return of.length > 1 ? { op, of } : (of[0] ?? !decisive);
}

/** Groups the set tests of each field, and repeats of other tests, in order of first appearance. */
function groupAlike(conditions: readonly Condition[]): Condition[][] {
  const groups = new Map<unknown, Condition[]>();
  for (const condition of conditions) {
    const test = unnegated(condition);
    const key =
      "values" in test ? `${test.op} ${test.field}` : "of" in test ? test : JSON.stringify(condition);
    const group = groups.get(key);
    if (group) group.push(condition);
    else groups.set(key, [condition]);
  }
  return [...groups.values()];
}

function unnegated(condition: Condition): Condition {
  return condition.op === "not" ? condition.of : condition;
}

/**
 * Under `and`, negated tests add up to one, and plain tests of a scalar narrow each other and lose what the
 * negated ones hold. Under `or`, it is the other way round.
 */
function mergeGroup(op: "and" | "or", group: readonly Condition[]): readonly Tree[] {
  const test = group[0] && unnegated(group[0]);
  if (group.length === 1 || !test || "of" in test) return [...new Set(group)];
  if (!("values" in test)) return group.slice(0, 1);

  const adds = (condition: Condition) => (condition.op === "not") === (op === "and");
  const valuesOf = (condition: Condition) => (unnegated(condition) as SetTest).values;
  const testOf = (values: Sorted, isNegated: boolean): Tree => {
    const plain = values.length > 0 && { ...test, values };
    return isNegated ? not(plain) : plain;
  };
  const added = finish(union(group.filter(adds).map(valuesOf)));
  const narrowing = group.filter((condition) => !adds(condition));
  if (test.op === "overlaps" || narrowing.length === 0) return [...narrowing, testOf(added, op === "and")];
  return [testOf(difference(narrowing.map(valuesOf).reduce(intersection), added), op === "or")];
}

/** Every test in the tree. */
export function testsIn(tree: Tree): FieldTest[] {
  if (typeof tree === "boolean") return [];
  if (tree.op === "not") return testsIn(tree.of);
  return "of" in tree ? tree.of.flatMap(testsIn) : [tree];
}

/** The document ids, as the index spells them, where the filter is just a list of them. */
export function idsOf(tree: Tree, index: { readonly id: Field | undefined }): readonly string[] | undefined {
  if (typeof tree === "boolean") return tree ? undefined : [];
  return tree.op === "in" && tree.field === index.id?.name ? tree.values.map(String) : undefined;
}
