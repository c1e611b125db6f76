import {
  type Document,
  isAlias,
  isCollection,
  isMap,
  isNode,
  isScalar,
  LineCounter,
  type Node,
  parseAllDocuments,
  visit,
  type YAMLError,
} from "yaml";
import type { z } from "zod";
import { type KeyPath, type Location, Problem, problemsIn } from "../../lib/problem.js";
import { pathsWantingText, schemaProblems } from "./schema-problems.js";

export const MAX_ALIAS_USES = 10_000;

/** A number that reads back as it was typed. `007`, `1e3` and a 20-digit id do not, and stay text. */
const PLAIN_NUMBER = /^-?(0|[1-9]\d{0,14})(\.\d+)?$/;

const SYNTAX_HINTS: Partial<Record<YAMLError["code"], string>> = {
  DUPLICATE_KEY: "keep one of the two",
  TAG_RESOLVE_FAILED: "quote a value that begins with !",
  TAB_AS_INDENT: "indent with spaces",
};
const QUOTING_HINT =
  "check the indentation, and put 'single quotes' round a value that holds {, [, \", # or ': '";

class SourceText {
  readonly lines = new LineCounter();

  constructor(
    readonly text: string,
    readonly file: string,
  ) {}

  locate(offset: number, length: number, withExcerpt = true): Location {
    const { line, col } = this.lines.linePos(offset);
    const start = offset - col + 1;
    const end = this.text.indexOf("\n", start);
    const place = { file: this.file, line, column: col, length };
    return withExcerpt ? { ...place, excerpt: this.text.slice(start, end < 0 ? undefined : end) } : place;
  }
}

export function parseDocuments(text: string, file: string): YamlDocument[] {
  const source = new SourceText(text, file);
  const documents = parseAllDocuments(text, {
    lineCounter: source.lines,
    merge: true,
    prettyErrors: false,
    stringKeys: true,
  });
  // The first error only: the rest mostly follow from it. An unknown tag is a `!expression` without quotes.
  const [error] = documents.flatMap(({ errors, warnings }) => [
    ...errors,
    ...warnings.filter(({ code }) => code === "TAG_RESOLVE_FAILED"),
  ]);
  if (error) {
    const [start, end] = error.pos;
    throw new Problem(`invalid YAML: ${error.message}`, {
      hint: SYNTAX_HINTS[error.code] ?? QUOTING_HINT,
      location: source.locate(start, end - start),
    });
  }
  return documents.map((document) => new YamlDocument(document, source));
}

/** One YAML document, which can say where in its file a value stands. */
export class YamlDocument {
  constructor(
    private readonly document: Document.Parsed,
    private readonly source: SourceText,
  ) {}

  get file(): string {
    return this.source.file;
  }

  has(key: string): boolean {
    return isMap(this.document.contents) && this.document.has(key);
  }

  /** A top-level value as text, before any schema is known. */
  peek(key: string): string | undefined {
    return this.has(key) ? String(this.document.get(key)) : undefined;
  }

  /** Its value, checked. Where the schema wants text, a number or a boolean is the text that was typed. */
  read<Schema extends z.ZodType>(schema: Schema): z.output<Schema> {
    return this.within(() => {
      this.guardScalars();
      for (;;) {
        const result = schema.safeParse(this.toData(), { reportInput: true });
        if (result.success) return result.data;
        const retyped = pathsWantingText(result.error.issues).filter((path) => this.retypeAsText(path));
        if (retyped.length === 0) throw new AggregateError(schemaProblems(result.error.issues, schema));
      }
    });
  }

  /** Runs `compile`, giving each problem that it throws its line and column. */
  within<T>(compile: () => T): T {
    try {
      return compile();
    } catch (thrown) {
      throw this.placeAll(thrown);
    }
  }

  placeAll(thrown: unknown, under: KeyPath = []): AggregateError {
    return new AggregateError(problemsIn(thrown).map((problem) => this.place(problem, under)));
  }

  place(problem: Problem, under: KeyPath = []): Problem {
    const { location, path = [], span, atKey, secret } = problem.details;
    if (location) return problem;
    const { key, value, found } = this.find([...under, ...path]);
    const node = atKey || !found || !isScalar(value) || value.value === null ? (key ?? value) : value;
    const [start = 0, end = 0] = node?.range ?? [];
    const typed = this.source.text.slice(start, end);
    const marked = (span && isScalar(node) && findSpan(String(node.value), span, typed)) || [0, typed.length];
    return new Problem(problem.message, {
      ...problem.details,
      location: this.source.locate(start + marked[0], marked[1], !secret),
    });
  }

  /** The node at `path`, or else the deepest one on the way there. */
  private find(path: KeyPath): { key?: Node | undefined; value?: Node | undefined; found: boolean } {
    let key: Node | undefined;
    let value: Node | undefined = this.document.contents ?? undefined;
    for (const step of path) {
      const next: unknown = isCollection(value) ? value.get(step, true) : undefined;
      if (!isNode(next)) return { key, value, found: false };
      const pair = isMap(value) ? value.items.find((item) => item.value === next) : undefined;
      key = isNode(pair?.key) ? pair.key : undefined;
      value = isAlias(next) ? next.resolve(this.document) : next;
    }
    return { key, value, found: true };
  }

  private retypeAsText(path: KeyPath): boolean {
    const { value, found } = this.find(path);
    if (!found || !isScalar(value) || !["number", "boolean"].includes(typeof value.value)) return false;
    value.value = value.source;
    return true;
  }

  private guardScalars(): void {
    visit(this.document, {
      Scalar: (role, scalar) => {
        const [start = 0, end = 0] = scalar.range ?? [];
        const location = () => this.source.locate(start, end - start);
        if (role === "key" && scalar.value === "__proto__") {
          throw new Problem('"__proto__" cannot be a key', { location: location() });
        }
        // YAML reads `! a` as "a": the negation would vanish.
        if (scalar.tag === "!") {
          throw new Problem('YAML takes a leading "!" for a tag', {
            hint: "quote the value",
            location: location(),
          });
        }
        if (typeof scalar.value === "number" && !PLAIN_NUMBER.test(scalar.source ?? "")) {
          scalar.value = scalar.source;
        }
      },
      Alias: (_role, alias, ancestors) => {
        const target = alias.resolve(this.document);
        if (target && !ancestors.includes(target)) return;
        const [start = 0, end = 0] = alias.range ?? [];
        throw new Problem(`the alias *${alias.source} ${target ? "contains itself" : "has no anchor"}`, {
          hint: "quote a value that begins with *",
          location: this.source.locate(start, end - start),
        });
      },
    });
  }

  private toData(): unknown {
    try {
      return this.document.toJS({ maxAliasCount: MAX_ALIAS_USES });
    } catch (error) {
      throw new Problem(`invalid YAML: ${(error as Error).message}`);
    }
  }
}

/** Where a span of a value stands in its typed form, which quotes and folding may have shifted. */
function findSpan(
  value: string,
  span: { start: number; end: number },
  typed: string,
): [number, number] | undefined {
  const [text = ""] = value.slice(span.start, Math.max(span.end, span.start + 1)).split("\n");
  if (text === "") return undefined;
  let inTyped = -1;
  for (let inValue = -1; inValue < span.start; ) {
    inValue = value.indexOf(text, inValue + 1);
    inTyped = typed.indexOf(text, inTyped + 1);
    if (inValue < 0 || inTyped < 0) return undefined;
  }
  return [inTyped, text.length];
}
