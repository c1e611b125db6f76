import { pino } from "pino";
import type { Logger } from "../lib/logger.js";

/** JSON lines on standard error, which leaves standard output to the audit log. */
export function createLogger(level: string): Logger {
  // A log collector that goes away must not take the service with it.
  process.stderr.on("error", () => {});
  return pino(
    {
      level,
      base: null,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    process.stderr,
  );
}
