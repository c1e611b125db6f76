import { Problem } from "../../lib/problem.js";
import type { TextSource } from "./text-source.js";

const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}]/g;

/** `JSON.parse` with a place for its errors, and with no key given twice: the last would silently win. */
export function parseStrictJson(source: TextSource): unknown {
  const value = parse(source);
  const open: Set<string>[] = [];
  for (const { 0: token, 1: quoted = "", 2: colon, index } of source.text.matchAll(TOKEN)) {
    if (token === "{") open.push(new Set());
    else if (token === "}") open.pop();
    else if (colon) {
      const key = quoted.includes("\\") ? JSON.parse(quoted) : quoted.slice(1, -1);
      if (open.at(-1)?.has(key)) {
        throw new Problem(`the key ${quoted} is given twice`, { location: source.at(index, quoted.length) });
      }
      open.at(-1)?.add(key);
    }
  }
  return value;
}

function parse(source: TextSource): unknown {
  try {
    return JSON.parse(source.text);
  } catch (error) {
    const { message } = error as SyntaxError;
    const offset = Number(/at position (\d+)/.exec(message)?.[1] ?? 0);
    throw new Problem(`this is not valid JSON: ${message.replace(/ in JSON at position.*/s, "")}`, {
      location: source.at(offset),
    });
  }
}
