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

/** Cookies by name. One sent with two values is left out, because upstreams disagree on which counts. */
export function readCookies(header: string | undefined): ReadonlyMap<string, string> {
  const listed = listCookies(header);
  const cookies = new Map(listed);
  for (const [name, value] of listed) {
    if (cookies.get(name) !== value) cookies.delete(name);
  }
  return cookies;
}
