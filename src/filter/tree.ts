export type Scalar = string | number | boolean;

export type Comparison = "lt" | "le" | "gt" | "ge";

/** A test of one field. It is false when the field is missing, null or an empty list. */
export type FieldTest =
  | { readonly op: "in" | "overlaps"; readonly field: string; readonly values: readonly Scalar[] }
  | { readonly op: Comparison; readonly field: string; readonly value: number }
  | { readonly op: "exists"; readonly field: string };

/** A filter that depends on the chunk. Folded: it holds no constant, no empty list and no lone child. */
export type Condition =
  | FieldTest
  | { readonly op: "and" | "or"; readonly of: readonly Condition[] }
  | { readonly op: "not"; readonly of: Condition };

/** The neutral filter. Its logic has two values, so `not` of a test on a missing field is true. */
export type Tree = boolean | Condition;

/** What an index stores under one name. A dot in the name descends into a nested object. */
export interface Field {
  readonly name: string;
  readonly type: "string" | "int" | "double" | "bool";
  /** Lists are tested with `overlaps`, scalars with `in`. */
  readonly list: boolean;
  /** On every chunk, so that no presence test is needed. */
  readonly required: boolean;
}

/** An index's fields by name. Never empty; the first is the document id where the index has one. */
export type Fields = ReadonlyMap<string, Field>;
