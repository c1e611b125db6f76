import { readdirSync, readFileSync } from "node:fs";

const MICROS_PER_TICK = 10_000;

/** The CPU time so far of a process's threads, and of its descendants, living or not. */
export function cpuMicros(pid: number): number {
  const threads = threadsOf(pid).map((thread) => Number.parseFloat(read(`${thread}/schedstat`)) / 1000 || 0);
  const [userTicks = 0, systemTicks = 0] = statOf(pid).slice(13, 15).map(Number);
  const reaped = (userTicks + systemTicks) * MICROS_PER_TICK;
  return [...threads, ...childrenOf(pid).map(cpuMicros)].reduce((sum, micros) => sum + micros, reaped);
}

export function childrenOf(pid: number): number[] {
  const everyone = readdirSync("/proc").map(Number).filter(Number.isInteger);
  return everyone.filter((other) => Number(statOf(other)[1]) === pid);
}

export function residentBytes(pid: number): { now: number; peak: number } {
  const bytes = (field: string) => Number.parseInt(statusOf(pid, field), 10) * 1024;
  return { now: bytes("VmRSS"), peak: bytes("VmHWM") };
}

export function statusOf(pid: number, field: string): string {
  return new RegExp(`^${field}:\\s*(.*)`, "m").exec(read(`/proc/${pid}/status`))?.[1] ?? "";
}

/** The fields that follow the command's name. */
function statOf(pid: number): string[] {
  const stat = read(`/proc/${pid}/stat`);
  return stat.slice(stat.lastIndexOf(")") + 2).split(" ");
}

function threadsOf(pid: number): string[] {
  return unlessGone(() => readdirSync(`/proc/${pid}/task`), []).map((id) => `/proc/${pid}/task/${id}`);
}

function read(path: string): string {
  return unlessGone(() => readFileSync(path, "utf8"), "");
}

function unlessGone<T>(look: () => T, nothing: T): T {
  try {
    return look();
  } catch {
    return nothing;
  }
}
