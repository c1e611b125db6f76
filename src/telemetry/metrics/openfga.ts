import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { OpenFgaObserver } from "../../openfga/observer.js";

export function openFgaMetrics(registry: Registry, buckets: number[]): OpenFgaObserver {
  const registers = [registry];
  const calls = new Counter({
    name: "sluice_openfga_calls_total",
    help: "Calls to OpenFGA by operation and outcome.",
    labelNames: ["operation", "outcome"],
    registers,
  });
  const latency = new Histogram({
    name: "sluice_openfga_call_duration_seconds",
    help: "Time that calls to OpenFGA took.",
    labelNames: ["operation"],
    buckets,
    registers,
  });
  const cache = new Counter({
    name: "sluice_openfga_cache_lookups_total",
    help: "Questions for OpenFGA that hit the cache, missed it, or shared a call in flight.",
    labelNames: ["result"],
    registers,
  });
  const breaker = new Gauge({
    name: "sluice_openfga_breaker_open",
    help: "1 while calls to OpenFGA are held back after repeated failures.",
    registers,
  });

  return {
    call(operation, outcome, durationMs) {
      calls.inc({ operation, outcome });
      if (outcome !== "shed") latency.observe({ operation }, durationMs / 1000);
    },
    cache: (result) => cache.inc({ result }),
    breaker: (state) => breaker.set(Number(state !== "closed")),
  };
}
