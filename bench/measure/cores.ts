import { execFileSync } from "node:child_process";
import { statusOf } from "./proc.js";

const allowed = statusOf(process.pid, "Cpus_allowed_list")
  .split(",")
  .flatMap((range) => range.split("-"));
const LOAD_CORE = allowed[0] ?? "0";
const SERVER_CORE = allowed.at(-1) ?? "0";

function pin(flags: string, core: string): void {
  execFileSync("taskset", [flags, core, String(process.pid)]);
}

/** Confines this process, and whatever it starts, to the load's core. */
export function takeLoadCore(): void {
  if (LOAD_CORE === SERVER_CORE) throw new Error("the benchmark needs two cores");
  pin("-apc", LOAD_CORE);
}

/** What `start` starts inherits the servers' core, with all its threads and children. */
export async function onServerCore<T>(start: () => T | Promise<T>): Promise<T> {
  pin("-pc", SERVER_CORE);
  try {
    return await start();
  } finally {
    pin("-apc", LOAD_CORE);
  }
}
