import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { Metrics } from "../../src/telemetry/metrics.js";
import { createRecorder } from "../../src/telemetry/recorder.js";
import { WINDOW_MS } from "../../src/telemetry/throttle.js";
import { scratch } from "../support/scratch.js";
import { auditIn, decision, denial, memoryLogger, recordsOf } from "./support.js";

afterEach(() => vi.useRealTimers());

function setUp(settings = { enabled: false }) {
  const folder = scratch();
  const parts = { audit: auditIn(folder, settings), metrics: new Metrics(), logger: memoryLogger() };
  return { ...parts, folder, recorder: createRecorder(parts) };
}

test("ordinary decisions are audited and counted, and not logged", async () => {
  const { recorder, audit, metrics, logger, folder } = setUp({ bufferSize: 300 });
  recorder.record(decision(), 1);
  expect(recorder.accepting).toBe(true);
  recorder.record(denial("not_permitted", 403), 1);
  expect(recorder.accepting).toBe(false);
  expect((await metrics.render()).text).toMatch(
    /^sluice_audit_accepting 0$.*^sluice_audit_records_total 2$/ms,
  );
  await audit.close();
  expect(recordsOf(join(folder, "audit.jsonl"))).toMatchObject([{ outcome: "allow" }, { outcome: "deny" }]);
  expect(logger.lines).toEqual([]);
});

test("a fault is logged with its stack, and without what it may quote", () => {
  const { recorder, logger } = setUp();
  const faults = [
    Object.assign(new TypeError("x is not a function"), { token: "secret" }),
    new SyntaxError('"secret\n    at x" is not JSON'),
    "secret",
  ];
  for (const fault of faults) recorder.record(denial("internal_error", 500, { fault }), 1);
  expect(logger.lines).toHaveLength(3);
  expect(logger.lines[0]).toMatchObject({
    level: "error",
    decisionId: "d1",
    fault: { message: "x is not a function" },
  });
  expect(logger.lines[0].fault.stack[0]).toContain("recorder.test.ts");
  expect(JSON.stringify(logger.lines)).not.toMatch(/secret|not JSON/);
});

test("an outage is logged once a window for each reason, with a count of the rest", () => {
  vi.useFakeTimers();
  const { recorder, logger } = setUp();
  for (let count = 0; count < 100; count++) recorder.record(denial("openfga_unavailable", 503), 1);
  recorder.record(denial("overloaded", 503), 1);
  vi.advanceTimersByTime(WINDOW_MS);
  recorder.record(denial("openfga_unavailable", 503), 1);
  expect(logger.lines).toMatchObject([
    { level: "warn", reason: "openfga_unavailable" },
    { reason: "overloaded" },
    { reason: "openfga_unavailable", suppressed: 99 },
  ]);
});

test("what is let through though denied is logged", () => {
  const { recorder, logger } = setUp();
  recorder.record(denial("not_permitted", 403, { outcome: "shadow" }), 1);
  recorder.record(denial("lookup_unavailable", 503, { outcome: "fail_open" }), 1);
  expect(logger.lines).toMatchObject([
    { level: "info", status: 403, rule: "kb/read" },
    { level: "warn", reason: "lookup_unavailable" },
  ]);
});

test("a record that cannot be written is logged, not thrown", async () => {
  const { recorder, audit, logger } = setUp({});
  recorder.record(decision({ time: Number.NaN }), 1);
  await audit.close();
  expect(logger.lines).toMatchObject([{ level: "error", decisionId: "d1", fault: { type: "RangeError" } }]);
});
