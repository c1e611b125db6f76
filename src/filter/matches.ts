import { isJsonObject, type Json, type JsonObject } from "../lib/json.js";
import type { Comparison, Field, Fields, FieldTest, Scalar, Tree } from "./tree.js";

/** `undefined`: the record does not fit the index, so the answer cannot be known. */
type Judge = (record: JsonObject) => boolean | undefined;

const COMPARISONS: Readonly<Record<Comparison, (value: number, bound: number) => boolean>> = {
  lt: (value, bound) => value < bound,
  le: (value, bound) => value <= bound,
  gt: (value, bound) => value > bound,
  ge: (value, bound) => value >= bound,
};

const TYPEOF = { string: "string", int: "number", double: "number", bool: "boolean" } as const;

export function matches(tree: Tree, record: JsonObject, fields: Fields): boolean {
  return matcher(tree, fields)(record);
}

/**
 * Judges records as a store would. One that lacks a required field or holds a value of the wrong type is
 * refused wherever the answer hangs on that field: a caller who sends too little must not slip past a `not`.
 */
export function matcher(tree: Tree, fields: Fields): (record: JsonObject) => boolean {
  const judge = judgeOf(tree, fields);
  return (record) => judge(record) === true;
}

function judgeOf(tree: Tree, fields: Fields): Judge {
  if (typeof tree === "boolean") return () => tree;
  if (!("of" in tree)) return testJudge(tree, fields.get(tree.field));
  if (tree.op === "not") {
    const inner = judgeOf(tree.of, fields);
    return (record) => {
      const verdict = inner(record);
      return verdict === undefined ? undefined : !verdict;
    };
  }
  const decisive = tree.op === "or";
  const judges = tree.of.map((child) => judgeOf(child, fields));
  return (record) => {
    const verdicts = judges.map((judge) => judge(record));
    if (verdicts.includes(decisive)) return decisive;
    return verdicts.includes(undefined) ? undefined : !decisive;
  };
}

function testJudge(test: FieldTest, field: Field | undefined): Judge {
  if (!field) return () => undefined;
  const accepts = acceptorOf(test);
  const path = field.name.split(".");
  return (record) => valuesOf(record, field, path)?.some(accepts);
}

function acceptorOf(test: FieldTest): (value: Scalar) => boolean {
  if (test.op === "exists") return () => true;
  if ("value" in test) return (value) => COMPARISONS[test.op](Number(value), test.value);
  const values = new Set(test.values);
  return (value) => values.has(value);
}

/** None for a missing field, and `undefined` for one that does not fit its declaration. */
function valuesOf(record: JsonObject, field: Field, path: readonly string[]): readonly Scalar[] | undefined {
  // Stores without nested objects keep the dots in the key.
  const held = path.reduce(child, record) ?? child(record, field.name) ?? null;
  if (held === null) return field.required ? undefined : [];
  const values = (Array.isArray(held) ? held : [held]).filter((value) => value !== null);
  if (Array.isArray(held) && !field.list && values.length > 0) return undefined;
  return values.every((value) => typeof value === TYPEOF[field.type]) ? values : undefined;
}

function child(parent: Json | undefined, key: string): Json | undefined {
  return isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
}
