import { enclose, type TextDialect } from "./enclose.js";
import { type Envelope, isBlank, isPlainObject } from "./envelope.js";
import { failure } from "./error.js";
import { andSql, type Sql } from "./postgres.js";

/** `permitted` is `undefined` when everything is. */
type And = (permitted: unknown, own: unknown) => unknown;

/** Always under a new node: merging keys would let the application's overwrite Sluice's. */
function structured(join: (permitted: unknown, own: unknown) => unknown): And {
  return (permitted, own) => {
    if (!isPlainObject(own)) throw failure("own_filter_invalid", "this store's filter is a plain object");
    return permitted === undefined ? own : join(permitted, own);
  };
}

function textual(dialect: TextDialect, and: string): And {
  return (permitted, own) => {
    if (typeof own !== "string") throw failure("own_filter_invalid", "this store's filter is text");
    const enclosed = enclose(own, dialect);
    return permitted === undefined ? enclosed : `(${permitted}) ${and} ${enclosed}`;
  };
}

const dollarAnd = structured((...both) => ({ $and: both }));
// As `must`, the application's query still scores.
const boolAnd = structured((permitted, own) => ({ bool: { filter: [permitted], must: [own] } }));

const AND = new Map<string, And>([
  ["azure", textual("azure", "and")],
  ["chroma", dollarAnd],
  ["elasticsearch", boolAnd],
  ["lancedb", textual("lancedb", "AND")],
  ["milvus", textual("milvus", "and")],
  ["mongodb", dollarAnd],
  ["neutral", structured((...both) => ({ op: "and", of: both }))],
  ["opensearch", boolAnd],
  ["pinecone", dollarAnd],
  ["postgres", (permitted = { text: "TRUE", values: [] }, own) => andSql(permitted as Sql, own)],
  ["qdrant", structured((...both) => ({ must: both }))],
  ["weaviate", structured((...both) => ({ operator: "And", operands: both }))],
]);

/** A filter for what both Sluice's filter and the application's own select. */
export function narrow({ kind, dialect, filter }: Envelope, own: unknown): unknown {
  if (isBlank(own)) return filter;
  const and = AND.get(dialect);
  if (!and) throw failure("dialect_mismatch", `this library does not know the dialect ${dialect}: update it`);
  return and(kind === "all" ? undefined : filter, own);
}
