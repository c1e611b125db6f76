import { enclose } from "./enclose.js";
import { isPlainObject } from "./envelope.js";
import { failure } from "./error.js";

/** A SQL condition with the values of its placeholders `$1`, `$2` and so on. */
export interface Sql {
  readonly text: string;
  readonly values: unknown[];
}

const QUOTED_OR_PLACEHOLDER = /'[^']*'|"[^"]*"|\$(\d+)/g;

/** Both conditions as one, with the application's placeholders numbered on from Sluice's. */
export function andSql(permitted: Sql, own: unknown): Sql {
  const { text, values = [] } = isPlainObject(own) ? own : { text: own };
  if (typeof text !== "string" || !Array.isArray(values)) {
    throw failure("own_filter_invalid", "a postgres filter is text, or {text, values}");
  }
  const shifted = renumber(enclose(text, "postgres"), (n) => {
    if (n < 1 || n > values.length) throw failure("own_filter_invalid", `$${n} has no value`);
    return n + permitted.values.length;
  });
  return { text: `(${permitted.text}) AND ${shifted}`, values: [...permitted.values, ...values] };
}

/** The condition for a query whose own placeholders take the `leading` values. */
export function afterValues({ text, values }: Sql, leading: readonly unknown[]): Sql {
  return { text: `(${renumber(text, (n) => n + leading.length)})`, values: [...leading, ...values] };
}

function renumber(text: string, next: (n: number) => number): string {
  return text.replace(QUOTED_OR_PLACEHOLDER, (token, n?: string) => (n ? `$${next(Number(n))}` : token));
}
