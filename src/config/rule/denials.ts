import { REASONS } from "../../lib/denial.js";
import { Problem, suggest } from "../../lib/problem.js";
import { gatherList, gatherParts, optional } from "../gather.js";
import { type Expressions, readsVariable } from "../language/expressions.js";
import { compileUrl } from "../language/values.js";
import type { DenialAnswer, Denials, ErrorFormat } from "../policy.js";
import type { OnDenySpec } from "../schema/mapping.js";
import { compileAnswer } from "./outputs.js";
import type { Layers } from "./surroundings.js";

interface DenialSite {
  readonly expressions: Expressions;
  /** The codes that the mapping's requirements bring. */
  readonly ownReasons: readonly string[];
}

export function compileDenials(layers: Layers, site: DenialSite): Omit<Denials, "format"> {
  const anonymous = site.expressions.hiding(["auth", "principal", "lookups"], "the caller is not known yet");
  return gatherParts({
    answers: () =>
      layers.last("onDeny", (specs) => gatherList(specs, (spec) => compileDenialAnswer(spec, site))) ?? [],
    login: () => layers.last("login", (url) => compileUrl(url, anonymous)),
    resourceMetadata: () => layers.last("resourceMetadata", (url) => compileUrl(url, anonymous)),
  });
}

/** A rule that reads a protocol's body answers in that protocol's words. */
export function formatFor(reads: ReadonlySet<string>): ErrorFormat {
  if (readsVariable(reads, "mcp")) return "jsonrpc";
  return readsVariable(reads, "llm") ? "openai" : "problem";
}

function compileDenialAnswer(spec: OnDenySpec, { expressions, ownReasons }: DenialSite): DenialAnswer {
  const known = [...Object.keys(REASONS), ...ownReasons, ...new Set(Object.values(REASONS).map(String))];
  const checkReason = (reason: string) => {
    if (known.includes(reason)) return reason;
    throw new Problem(`no denial has the reason or status "${reason}"`, { hint: suggest(reason, known) });
  };
  const { answer, ...fit } = gatherParts({
    reasons: () => optional(spec, "reasons", (reasons) => gatherList(reasons, checkReason)),
    when: () => optional(spec, "when", (source) => expressions.condition(source)),
    answer: () => compileAnswer(spec, expressions),
  });
  return { ...answer, ...fit };
}
