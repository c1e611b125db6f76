import { isJsonObject } from "../lib/json.js";
import { failure } from "./error.js";

type Test = (record: object) => boolean;

const COMPARISONS = new Map<unknown, (stored: number, bound: number) => boolean>([
  ["lt", (stored, bound) => stored < bound],
  ["le", (stored, bound) => stored <= bound],
  ["gt", (stored, bound) => stored > bound],
  ["ge", (stored, bound) => stored >= bound],
]);

/** Turns a neutral filter into a test of records. A node that it does not know is an error, never a guess. */
export function compileNeutral(node: unknown): Test {
  if (typeof node === "boolean") return () => node;
  if (!isJsonObject(node)) throw unknownNode();
  const { op, of, field } = node;
  if (op === "not") {
    const test = compileNeutral(of);
    return (record) => !test(record);
  }
  if ((op === "and" || op === "or") && Array.isArray(of)) {
    const tests = of.map(compileNeutral);
    const quantifier = op === "and" ? "every" : "some";
    return (record) => tests[quantifier]((test) => test(record));
  }
  if (typeof field !== "string") throw unknownNode();
  const holds = compileValueTest(node);
  return (record) => holds(valueAt(record, field));
}

function compileValueTest({ op, values, value }: Record<string, unknown>): (stored: unknown) => boolean {
  if (op === "exists") return (stored) => (Array.isArray(stored) ? stored.length > 0 : stored != null);
  if ((op === "in" || op === "overlaps") && Array.isArray(values)) {
    const wanted = new Set(values);
    return (stored) => (Array.isArray(stored) ? stored.some((item) => wanted.has(item)) : wanted.has(stored));
  }
  const compare = COMPARISONS.get(op);
  if (!compare || typeof value !== "number") throw unknownNode();
  return (stored) => typeof stored === "number" && compare(stored, value);
}

function valueAt(record: object, field: string): unknown {
  const own = (parent: unknown, key: string) =>
    isJsonObject(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined;
  return field.split(".").reduce<unknown>(own, record);
}

function unknownNode(): Error {
  return failure("filter_invalid", "the neutral filter holds a node that this library does not know");
}
