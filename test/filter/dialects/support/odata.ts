// An interpreter of the OData that Azure AI Search documents for `$filter`. It throws on anything else.
import assert from "node:assert/strict";
import { COMPARE, FIELDS, valueAt, valuesAt } from "./corpus.js";

const TOKEN = /'(?:[^']|'')*'|-?\d+(?:\.\d+)?(?:e[+-]?\d+)?|search\.in|[A-Za-z][\w/]*|\S/g;
const KEYWORDS = new Map([
  ["true", true],
  ["false", false],
  ["null", null],
]);

export function odata(text) {
  const parser = new Parser(text.match(TOKEN).reverse());
  const test = parser.disjunction();
  assert.deepEqual(parser.tokens, []);
  return test;
}

/** Each method reads one rule and gives a test: of a chunk or, inside a lambda, of an element. */
class Parser {
  lambda = undefined;

  constructor(tokens) {
    this.tokens = tokens;
  }

  accept(token) {
    return this.tokens.at(-1) === token && this.tokens.pop();
  }

  expect(token) {
    assert.equal(this.tokens.pop(), token);
  }

  disjunction() {
    const tests = [this.conjunction()];
    while (this.accept("or")) tests.push(this.conjunction());
    return (subject) => tests.some((test) => test(subject));
  }

  conjunction() {
    const tests = [this.term()];
    while (this.accept("and")) tests.push(this.term());
    assert.ok(!this.lambda || tests.length === 1, "`any` takes only `or`");
    return (subject) => tests.every((test) => test(subject));
  }

  term() {
    if (this.accept("true")) return () => true;
    if (this.accept("false")) return () => false;
    if (this.accept("search.in")) return this.searchIn();
    if (this.accept("not")) {
      assert.ok(!this.lambda, "`any` takes no `not`");
      const test = this.group();
      return (subject) => !test(subject);
    }
    const next = this.tokens.at(-1);
    if (next === "(") return this.group();
    return next.endsWith("/any") ? this.any() : this.comparison();
  }

  group() {
    this.expect("(");
    const test = this.disjunction();
    this.expect(")");
    return test;
  }

  any() {
    const field = FIELDS.get(this.tokens.pop().split("/").slice(0, -1).join("."));
    assert.ok(field.list, "`any` on a scalar");
    this.expect("(");
    if (this.accept(")")) return (chunk) => valuesAt(chunk, field.name).length > 0;
    this.lambda = { variable: this.tokens.pop(), type: field.type };
    this.expect(":");
    const test = this.disjunction();
    this.expect(")");
    this.lambda = undefined;
    return (chunk) => valuesAt(chunk, field.name).some(test);
  }

  searchIn() {
    this.expect("(");
    const { type, read } = this.variable();
    assert.equal(type, "string");
    this.expect(",");
    const list = this.literal();
    const delimiters = [...(this.accept(",") ? this.literal() : " ,")];
    this.expect(")");
    const values = delimiters.reduce((parts, each) => parts.flatMap((part) => part.split(each)), [list]);
    return (subject) => read(subject) !== "" && values.includes(read(subject));
  }

  comparison() {
    const { type, read } = this.variable();
    const operator = this.tokens.pop();
    const value = this.literal();
    const fits = {
      string: typeof value === "string",
      bool: typeof value === "boolean",
      int: Number.isInteger(value),
      double: typeof value === "number",
    };
    assert.ok(value === null || fits[type], `${value} is no ${type}`);
    if (operator === "eq") return (subject) => read(subject) === value;
    assert.ok(!this.lambda, "`any` takes only `eq`");
    if (operator === "ne") return (subject) => read(subject) !== value;
    return (subject) => read(subject) !== null && COMPARE[operator](read(subject), value);
  }

  variable() {
    const token = this.tokens.pop();
    if (this.lambda) {
      assert.equal(token, this.lambda.variable);
      return { type: this.lambda.type, read: (element) => element };
    }
    const { name, type, list } = FIELDS.get(token.replaceAll("/", "."));
    assert.ok(!list, "a collection needs `any`");
    return { type, read: (chunk) => valueAt(chunk, name) ?? null };
  }

  literal() {
    const token = this.tokens.pop();
    if (/^'.*'$/s.test(token)) return token.slice(1, -1).replaceAll("''", "'");
    if (KEYWORDS.has(token)) return KEYWORDS.get(token);
    assert.match(token, /^-?\d/);
    return Number(token);
  }
}
