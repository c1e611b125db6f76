import { onTestFinished, vi } from "vitest";

/** Moves `Date` on, and holds it there until the test ends. Timers and sockets stay real. */
export function skipAhead(seconds) {
  const now = Date.now() + seconds * 1000;
  if (!vi.isFakeTimers()) vi.useFakeTimers({ toFake: ["Date"] });
  vi.setSystemTime(now);
  onTestFinished(() => vi.useRealTimers());
}
