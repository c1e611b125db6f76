import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { z } from "zod";
import { type CallFailure, failureFor, malformed, type SdkError } from "./failure.js";
import { parseReply } from "./replies.js";

const INVALID_ARGUMENT = 3;
const RESOURCE_EXHAUSTED = 8;

const errorLine = z.object({ error: z.object({ code: z.number(), message: z.string().default("") }) });
const line = z.union([z.object({ result: z.object({ object: z.string() }) }), errorLine]);

/**
 * The objects of a streamed listing, or `"over-limit"` as soon as there are more than `limit`. The SDK's own
 * reader skips a line that it cannot parse, which would shorten the list unseen.
 */
export async function readObjects(reply: Promise<Readable>, limit: number): Promise<string[] | "over-limit"> {
  const stream = await reply.catch(explainRefusal);
  const objects = new Set<string>();
  const decoder = new TextDecoder("utf-8", { fatal: true });
  let unfinished = "";
  for await (const chunk of stream) {
    const lines = decoder.decode(chunk, { stream: true }).split("\n");
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop() ?? "";
    for (const each of lines) {
      const parsed = parseReply(line, parseJson(each));
      if ("error" in parsed) throw streamFailure(parsed.error);
      if (objects.add(parsed.result.object).size > limit) return "over-limit";
    }
  }
  if (unfinished) throw malformed();
  return [...objects];
}

/** The SDK leaves the body of a refused stream unread. */
async function explainRefusal(thrown: SdkError): Promise<never> {
  if (!(thrown.responseData instanceof Readable)) throw thrown;
  const refusal = errorLine.safeParse(parseJson(await text(thrown.responseData))).data;
  throw refusal ? streamFailure(refusal.error, thrown.statusCode) : failureFor(undefined, thrown.statusCode);
}

/** A stream gives gRPC's codes, so only the message tells one bad question from another. */
function streamFailure(
  { code, message }: z.output<typeof errorLine>["error"],
  httpStatus?: number,
): CallFailure {
  const isAtFault = code === INVALID_ARGUMENT || (code >= 2000 && code < 3000);
  if (isAtFault && /condition|context/i.test(message)) return failureFor("validation_error", httpStatus);
  if (isAtFault && /too many rewrite rules|depth/i.test(message)) {
    return failureFor("authorization_model_resolution_too_complex", httpStatus);
  }
  const isTooLarge = code === RESOURCE_EXHAUSTED && /larger than max/.test(message);
  return isTooLarge ? failureFor("resource_exhausted") : failureFor(undefined, httpStatus);
}

function parseJson(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}
