import { Denial } from "../lib/denial.js";
import { asName, asObject, asOptionalList, asOptionalObject } from "./json-shape.js";
import type { BodyObject, BodyValue } from "./json-value.js";

/** The tool, prompt or resource that an MCP message is about. */
export interface McpTarget {
  /** The whole name or URI, as the client knows it. */
  readonly name: string;
  /** The prefix by which Envoy AI Gateway picks one of its backends. */
  readonly backend: string;
  /** Without that prefix. */
  readonly tool: string;
  readonly prompt: string;
  /** With that prefix, which cannot be told from a scheme such as `git+ssh`. */
  readonly uri: string;
}

export const NO_TARGET: McpTarget = { name: "", backend: "", tool: "", prompt: "", uri: "" };

const SEPARATOR = "__";
const URI_BACKEND = /^ui:\/\/([^/]+)\/|^([^+:/]+)\+/;

/** Never empty: a method that names nothing has the one target `NO_TARGET`. */
export function targetsOf(method: string, params: BodyObject): McpTarget[] {
  switch (method) {
    case "tools/call":
      return [named("tool", params.get("name"))];
    case "prompts/get":
      return [named("prompt", params.get("name"))];
    case "resources/read":
    case "resources/subscribe":
    case "resources/unsubscribe":
      return [resource(params.get("uri"))];
    case "completion/complete":
      return [reference(asObject(params.get("ref"), "params.ref"))];
    case "subscriptions/listen":
      return subscriptions(asOptionalObject(params.get("notifications"), "params.notifications"));
    default:
      return [NO_TARGET];
  }
}

function named(kind: "tool" | "prompt", part: BodyValue | undefined): McpTarget {
  const name = asName(part, `the ${kind}'s name`);
  const split = name.indexOf(SEPARATOR);
  const rest = name.slice(split + SEPARATOR.length);
  if (split <= 0 || rest === "") return { ...NO_TARGET, name, [kind]: name };
  return { ...NO_TARGET, name, backend: name.slice(0, split), [kind]: rest };
}

function resource(part: BodyValue | undefined): McpTarget {
  const uri = asName(part, "the resource's URI");
  const [, ofInterface, ofResource] = URI_BACKEND.exec(uri) ?? [];
  return { ...NO_TARGET, name: uri, backend: ofInterface ?? ofResource ?? "", uri };
}

function reference(ref: BodyObject): McpTarget {
  const type = ref.get("type");
  if (type === "ref/prompt") return named("prompt", ref.get("name"));
  if (type === "ref/resource") return resource(ref.get("uri"));
  throw new Denial("body_malformed", "params.ref.type must be ref/prompt or ref/resource");
}

function subscriptions(notifications: BodyObject): McpTarget[] {
  const uris = asOptionalList(notifications.get("resourceSubscriptions"), "resourceSubscriptions");
  return uris.length === 0 ? [NO_TARGET] : uris.map(resource);
}
