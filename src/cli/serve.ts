import type { Addresses } from "../server/ports.js";
import { Service } from "../server/service.js";
import { createLogger } from "../telemetry/logger.js";
import { type ConfigFlags, foldersOf } from "./loading.js";
import { withProgress } from "./terminal.js";

export interface ServeFlags extends ConfigFlags, Addresses {
  /** Milliseconds. */
  readonly drain: number;
  readonly logLevel: string;
}

export async function serve(flags: ServeFlags): Promise<void> {
  const logger = createLogger(flags.logLevel);
  const starting = Service.start({ ...flags, folders: foldersOf(flags), logger });
  // Unhandled, it would end the process.
  process.on(
    "SIGHUP",
    () =>
      void starting.then(
        (service) => service.refresh(),
        () => {},
      ),
  );
  const service = await withProgress("Loading the configuration", starting);
  logger.info({ ...service.addresses }, "listening");

  // Ctrl-C is a person at a terminal, with no proxy to wait for. A second signal ends the process at once.
  const signal = await new Promise((resolve) => {
    process.once("SIGTERM", resolve).once("SIGINT", resolve);
  });
  logger.info({ signal }, "shutting down");
  await service.stop(signal === "SIGTERM" ? flags.drain : 0);
}
