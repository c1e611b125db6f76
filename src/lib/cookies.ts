import { Denial } from "./denial.js";

export type Cookie = readonly [name: string, value: string];

/** One `name=value` part of a `Cookie` header. Quotes around the value go; nothing is percent-decoded. */
export function parseCookie(part: string): Cookie | undefined {
  const equals = part.indexOf("=");
  if (equals === -1) return undefined;
  const value = part.slice(equals + 1).trim();
  const isQuoted = value.length >= 2 && value.startsWith('"') && value.endsWith('"');
  return [part.slice(0, equals).trim(), isQuoted ? value.slice(1, -1) : value];
}

/** Every cookie in a `Cookie` header, in order, repeats included. */
export function listCookies(header: string | undefined): Cookie[] {
  return (header?.split(";") ?? []).map(parseCookie).filter((cookie) => cookie !== undefined);
}

/** Cookies by name. Asking for one that was sent with two values fails: upstreams disagree on which counts. */
export function readCookies(header: string | undefined): ReadonlyMap<string, string> {
  return new CookieMap(listCookies(header));
}

class CookieMap extends Map<string, string> {
  readonly #ambiguous: ReadonlySet<string>;

  constructor(cookies: readonly Cookie[]) {
    super(cookies);
    this.#ambiguous = new Set(cookies.flatMap(([name, value]) => (super.get(name) === value ? [] : name)));
    for (const name of this.#ambiguous) this.delete(name);
  }

  override get(name: string): string | undefined {
    if (!this.#ambiguous.has(name)) return super.get(name);
    throw new Denial(
      "malformed_request",
      "a cookie that the rule reads is given twice with different values",
    );
  }

  override has(name: string): boolean {
    return this.get(name) !== undefined;
  }
}
