import { Denial } from "../lib/denial.js";
import { WaryMap } from "./wary-map.js";

export const MAX_FIELDS = 10_000;

/** One name and value of a query or a form. */
export interface Field {
  readonly name: string;
  /** `undefined` when upstreams do not agree on what text it holds. */
  text(): string | undefined;
}

export type FieldMap = ReadonlyMap<string, string>;

/** A field may be repeated, as long as it does not matter which copy the upstream takes. */
export function fieldMap(fields: readonly Field[], refuse: (why: string) => Denial): FieldMap {
  return new WaryMap(withListNames(fields), {
    refuse,
    read(copies) {
      const [text, ...others] = copies.map((copy) => copy.text());
      if (others.some((other) => other !== text)) throw refuse("is given twice with different values");
      if (text === undefined) throw refuse("is not plain UTF-8 text");
      return text;
    },
  });
}

export function urlencodedFields(encoded: string): Field[] {
  const pairs = encoded.split("&", MAX_FIELDS + 1);
  if (pairs.length > MAX_FIELDS) throw tooManyFields();
  return pairs.filter((pair) => pair !== "").map(readPair);
}

export function tooManyFields(): Denial {
  return new Denial("limit_exceeded", `a query or form has more than ${MAX_FIELDS} fields`);
}

function readPair(pair: string): Field {
  const equals = pair.indexOf("=");
  const name = equals < 0 ? pair : pair.slice(0, equals);
  return { name: decode(name) ?? name, text: () => decode(pair.slice(name.length + 1)) };
}

function decode(encoded: string): string | undefined {
  try {
    return decodeURIComponent(encoded.replaceAll("+", " "));
  } catch {
    return undefined;
  }
}

/** Express, Rails and PHP file `id[]=1` and `id[0]=1` under `id`, where it counts as a copy that is not text. */
function* withListNames(fields: readonly Field[]): Iterable<Field> {
  for (const field of fields) {
    yield field;
    const list = field.name.includes("[") && /^\[?([^[\]]+)[[\]]/.exec(field.name)?.[1];
    if (list) yield { name: list, text: () => undefined };
  }
}
