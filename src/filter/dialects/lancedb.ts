import type { Field, Scalar } from "../tree.js";
import { dialectOf } from "./syntax.js";
import { bareLiteral, only, SIGNS, singleQuoted } from "./values.js";

const BRANCHES_PER_JUNCTION = 32;

/** The SQL of LanceDB's `where`. A dotted name descends into a struct. */
export const lancedb = dialectOf<string>({
  all: "TRUE",
  none: "FALSE",
  join: (op, parts) => `(${parts.join(` ${op.toUpperCase()} `)})`,
  among,
  outside: (field, values) => orNull(field, `NOT (${among(field, values)})`),
  compare: (field, by, bound) => `${column(field)} ${SIGNS[by]} ${bareLiteral(field, bound)}`,
  present: (field) => (field.list ? `array_length(${column(field)}) > 0` : `${column(field)} IS NOT NULL`),
  absent: (field) =>
    field.list ? orNull(field, `array_length(${column(field)}) = 0`) : `${column(field)} IS NULL`,
  finish: (part) => part,
  branchesPerJunction: BRANCHES_PER_JUNCTION,
  objection: ({ field }) =>
    field.name.includes("`")
      ? "a LanceDB filter cannot name a column with a backtick; rename the field"
      : undefined,
});

function among(field: Field, values: readonly Scalar[]): string {
  const literal = (value: Scalar) =>
    typeof value === "string" ? singleQuoted(value) : bareLiteral(field, value);
  const list = values.map(literal).join(", ");
  if (field.list) return `array_has_any(${column(field)}, [${list}])`;
  return only(values) === undefined ? `${column(field)} IN (${list})` : `${column(field)} = ${list}`;
}

function orNull(field: Field, test: string): string {
  return field.required ? test : `(${column(field)} IS NULL OR ${test})`;
}

/** In backticks: the npm package reads a name in double quotes as a string. */
function column(field: Field): string {
  return field.name.replace(/[^.]+/g, "`$&`");
}
