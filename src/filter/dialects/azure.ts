import type { Field, Scalar } from "../tree.js";
import { dialectOf } from "./syntax.js";
import { bareLiteral, only, singleQuoted } from "./values.js";

// The service names no figure, and warns of "hundreds". A `search.in` counts as one.
const MAX_CLAUSES = 1000;

// `search.in` cannot escape its delimiter, so it is given one that no value holds.
const DELIMITERS = [..."|,;~^¦"];
const LAST_RESORT = "␟";

/** An OData `$filter` of Azure AI Search, whose logic has two values like ours. */
export const azure = dialectOf<string>({
  all: "true",
  none: "false",
  join: (op, parts) => `(${parts.join(` ${op} `)})`,
  among,
  outside: (field, values) => `not (${among(field, values)})`,
  compare: (field, by, bound) => `${path(field)} ${by} ${bareLiteral(field, bound)}`,
  present: (field) => (field.list ? `${path(field)}/any()` : `${path(field)} ne null`),
  absent: (field) => (field.list ? `not (${path(field)}/any())` : `${path(field)} eq null`),
  finish: (part) => part,
  valuesPerTest: (field) => (field.type === "string" ? Infinity : 1),
  budget: { most: MAX_CLAUSES, unit: "clauses", cost: () => 1 },
  objection: ({ field }) =>
    /^[A-Za-z]\w*(\.[A-Za-z]\w*)*$/.test(field.name)
      ? undefined
      : "an Azure AI Search field is named with a letter, then letters, digits and _; rename the field",
});

function among(field: Field, values: readonly Scalar[]): string {
  if (field.list) return `${path(field)}/any(x: ${alternatives("x", field, values).join(" or ")})`;
  const tests = alternatives(path(field), field, values);
  return tests.length > 1 ? `(${tests.join(" or ")})` : tests.join("");
}

/** One `search.in` for all the values that it can carry, and an `eq` for each of the rest. */
function alternatives(subject: string, field: Field, values: readonly Scalar[]): string[] {
  const equals = (value: Scalar) =>
    `${subject} eq ${typeof value === "string" ? singleQuoted(value) : bareLiteral(field, value)}`;
  if (only(values) !== undefined) return values.map(equals);

  const texts = values.map(String);
  const everything = texts.join("");
  const delimiter = DELIMITERS.find((candidate) => !everything.includes(candidate)) ?? LAST_RESORT;
  const isListable = (text: string) => text !== "" && text === text.trim() && !text.includes(delimiter);
  const listed = texts.filter(isListable);
  const tests = texts.filter((text) => !isListable(text)).map(equals);
  if (listed.length === 0) return tests;
  return [`search.in(${subject}, ${singleQuoted(listed.join(delimiter))}, '${delimiter}')`, ...tests];
}

function path(field: Field): string {
  return field.name.replaceAll(".", "/");
}
