import type { VariableType } from "../cel/scope.js";
import { Denial } from "../lib/denial.js";
import type { PlainRequest } from "../lib/request.js";
import type { Body } from "./body.js";
import { asName, asObject, asOptionalList, isGiven } from "./json-shape.js";
import type { BodyObject, BodyValue } from "./json-value.js";
import { readQuery, readTarget } from "./target.js";

export const LLM_TYPE: VariableType = { model: "string", tools: "list<string>" };

export interface Llm {
  readonly model: string;
  /** Each once: the name of a tool that the client defines, or the type of one that the provider runs. */
  readonly tools: readonly string[];
}

/** Azure OpenAI, Gemini and Bedrock take the model from the path, whatever the body says. */
const MODEL_IN_PATH =
  /\/openai\/deployments\/([^/]+)\/|\/models\/([^/]+):\w*generateContent$|\/model\/([^/]+)\/(?:invoke|converse)/i;
/** Tool types whose definition may sit under a key of the same name, as in Chat Completions. */
const CLIENT_TYPES = ["function", "custom"];
/** Keys beside `tools` that switch on one of the provider's own tools. */
const TOOL_SWITCHES = [
  ["web_search_options", "web_search"],
  ["mcp_servers", "mcp"],
] as const;

/** `llm`, for OpenAI, Anthropic and Cohere requests. The body decides, never a header. */
export function readLlm(body: Body, request: PlainRequest, path: string): Llm {
  return new LlmRequest(body, request, path);
}

class LlmRequest implements Llm {
  #model: string | undefined;
  #tools: readonly string[] | undefined;

  constructor(
    private readonly body: Body,
    private readonly request: PlainRequest,
    private readonly path: string,
  ) {}

  get model(): string {
    this.#model ??= this.uncontradicted(asName(this.fields.get("model"), "model"));
    return this.#model;
  }

  get tools(): readonly string[] {
    this.#tools ??= [...new Set(toolsIn(this.fields))];
    return this.#tools;
  }

  private get fields(): BodyObject {
    return this.body.isMultipart ? this.body.form : asObject(this.body.json, "the body");
  }

  private uncontradicted(model: string): string {
    const inPath = MODEL_IN_PATH.exec(this.path)?.slice(1).join("");
    // Go's FormValue and its like look in the query before they look in a multipart body.
    const inQuery = this.body.isMultipart && readQuery(readTarget(this.request.target).rawQuery).get("model");
    if ((inPath && decodeURIComponent(inPath) !== model) || (inQuery && inQuery !== model)) {
      throw new Denial("body_ambiguous", "the URL names another model than the body");
    }
    return model;
  }
}

function toolsIn(fields: BodyObject): string[] {
  const defined = ["tools", "functions"].flatMap((key) => asOptionalList(fields.get(key), key));
  const switched = TOOL_SWITCHES.filter(([key]) => isOn(fields.get(key))).map(([, tool]) => tool);
  return [...defined.flatMap(namesOf), ...switched];
}

function isOn(option: BodyValue | undefined): boolean {
  return Array.isArray(option) ? option.length > 0 : isGiven(option);
}

/** Every name that some provider would know this entry by. Namespaces nest no deeper than the body may. */
function namesOf(entry: BodyValue): string[] {
  const tool = asObject(entry, "each tool");
  const type = asName(tool.get("type") ?? "function", "a tool's type");
  if (type === "namespace") return asOptionalList(tool.get("tools"), "a namespace's tools").flatMap(namesOf);

  const nested = CLIENT_TYPES.map((key) => tool.get(key))
    .filter(isGiven)
    .map((definition) => asObject(definition, "a tool's definition").get("name"));
  const isBuiltIn = !CLIENT_TYPES.includes(type);
  // Anthropic dates each version of its tools, as in `web_search_20250305`.
  const own = isBuiltIn ? type.replace(/_\d{8}$/, "") : tool.get("name");
  const names = isGiven(own) || nested.length === 0 ? [own, ...nested] : nested;
  return names.map((name) => asName(name, "a tool's name"));
}
