import { styleText } from "node:util";

const CLEAR_LINE = "\r\x1b[K";
const PATIENCE_MS = 1000;

export function paint(style: Parameters<typeof styleText>[0], text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(style, text) : text;
}

/** Replaces the status line of a terminal, and does nothing elsewhere. */
export function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE + text);
}

/** Shows that `work` is still going on, once it has taken long enough for anyone to wonder. */
export async function withProgress<T>(what: string, work: Promise<T>): Promise<T> {
  let seconds = 0;
  const timer = setInterval(() => showProgress(`${what}… ${++seconds}s`), PATIENCE_MS);
  try {
    return await work;
  } finally {
    clearInterval(timer);
    if (seconds > 0) showProgress("");
  }
}
