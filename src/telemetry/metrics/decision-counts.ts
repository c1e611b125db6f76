import type { DecisionRecord } from "../record.js";
import type { SampledMetric } from "./sampled.js";

/** Rules come and go with reloads, and their counters stay. Further ones are counted as `other`. */
export const MAX_RULE_LABELS = 5000;

interface Series extends Pick<DecisionRecord, "outcome" | "reason" | "engine"> {
  count: number;
}

/** Plain counters: prom-client would check, sort and join four labels for every decision. */
export class DecisionCounts {
  private readonly byRule = new Map<string, Series[]>();

  readonly metric: SampledMetric = {
    name: "sluice_decisions_total",
    help: "Decisions by rule, outcome, reason and the engine that answered.",
    labelNames: ["rule", "outcome", "reason", "engine"],
    read: () =>
      [...this.byRule].flatMap(([rule, series]) =>
        series.map(({ count, ...labels }) => [count, { rule, ...labels }] as const),
      ),
  };

  count({ rule = "none", outcome, reason, engine }: DecisionRecord): void {
    const all = this.byRule.get(rule) ?? this.addRule(rule);
    const series = all.find(
      (one) => one.reason === reason && one.outcome === outcome && one.engine === engine,
    );
    if (series) series.count++;
    else all.push({ outcome, reason, engine, count: 1 });
  }

  private addRule(rule: string): Series[] {
    const label = this.byRule.size < MAX_RULE_LABELS ? rule : "other";
    const series = this.byRule.get(label) ?? [];
    this.byRule.set(label, series);
    return series;
  }
}
