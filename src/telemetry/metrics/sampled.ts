import { Counter, Gauge, type Registry } from "prom-client";

/** A value of `undefined` leaves the series out. */
export type Sample = readonly [
  value: number | boolean | undefined,
  labels?: Readonly<Record<string, string>>,
];

/** A metric whose numbers are kept elsewhere and read at each scrape. A name in `_total` is a counter. */
export interface SampledMetric {
  readonly name: string;
  readonly help: string;
  readonly labelNames?: readonly string[];
  read(): Iterable<Sample>;
}

export function registerSampled(registry: Registry, metrics: readonly SampledMetric[]): void {
  for (const { name, help, labelNames = [], read } of metrics) {
    const options = { name, help, labelNames, registers: [registry], collect };
    const metric = name.endsWith("_total") ? new Counter(options) : new Gauge(options);

    function collect(): void {
      metric.reset();
      // A reset leaves a zero behind where there are no labels.
      metric.remove({});
      for (const [value, labels = {}] of read()) if (value !== undefined) metric.inc(labels, Number(value));
    }
  }
}
