type HeaderRecord = Readonly<Record<string, string | readonly string[] | undefined>>;
type HeaderMap = HeaderRecord | { get(name: string): string | null | undefined };

/** A request of Node, Express, Fastify or fetch, or just its headers. */
export type HeaderSource = { readonly headers: HeaderMap } | HeaderMap;

/** Gives a header by its lower-case name. */
export type ReadHeader = (name: string) => string | undefined;

/**
 * An empty header counts as missing, because blanking one is how some proxies remove it. Repeated ones are
 * joined, which no later check accepts.
 */
export function headerReader(source: HeaderSource): ReadHeader {
  const headers = ("headers" in source && isHeaderMap(source.headers) ? source.headers : source) as HeaderMap;
  return (name) => valuesOf(headers, name).join(", ").trim() || undefined;
}

/** A client can send a header that is called `headers`, but its value is text. */
function isHeaderMap(value: unknown): boolean {
  return typeof value === "object" && !Array.isArray(value);
}

function valuesOf(headers: HeaderMap, name: string): readonly string[] {
  if (typeof headers.get === "function") return [headers.get(name) ?? ""];
  return Object.entries(headers as HeaderRecord).flatMap(([key, value]) =>
    key.toLowerCase() === name ? (value ?? []) : [],
  );
}
