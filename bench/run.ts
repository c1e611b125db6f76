import { setTimeout as sleep } from "node:timers/promises";
import { Command, InvalidArgumentError, Option } from "commander";
import { DIVISION_TUPLES } from "./corpus/division.js";
import { Lab, type Options, type Scenario } from "./lab.js";
import { takeLoadCore } from "./measure/cores.js";
import { conditions, publish } from "./report/publish.js";
import { measuredOf, type Results } from "./report/row.js";
import { tables } from "./report/table.js";
import { blocks } from "./scenarios/blocks.js";
import { decision } from "./scenarios/decision.js";
import { envoy } from "./scenarios/envoy.js";
import { filter } from "./scenarios/filter.js";
import { firstSight } from "./scenarios/first-sight.js";
import { graph } from "./scenarios/graph.js";
import { groups } from "./scenarios/groups.js";
import { mirror } from "./scenarios/mirror.js";
import { prompt } from "./scenarios/prompt.js";
import { reload } from "./scenarios/reload.js";
import { scale } from "./scenarios/scale.js";
import { signed } from "./scenarios/signed.js";
import { startup } from "./scenarios/startup.js";
import { write } from "./scenarios/write.js";

const SCENARIOS: Record<string, Scenario> = {
  ...{ decision, signed, filter, graph, envoy, prompt, reload, mirror, startup, scale, write },
  ...{ "first-sight": firstSight, groups, blocks },
};
const NAMES = Object.keys(SCENARIOS);
/** With room for installing a peer. */
const LONGEST_SCENARIO_MS = 600_000;

const options = new Command("bench")
  .description("Measures the built Sluice beside its peers. Run it alone on the machine.")
  .option("--only <names>", `some of ${NAMES.join(",")}`, names)
  .option(
    "--tuples <n>",
    "the corpus's size; scaling goes up to ten times it",
    multipleOf(DIVISION_TUPLES),
    1e6,
  )
  .option("--rounds <n>", "counted rounds", multipleOf(1), 5)
  .option("--calls <n>", "calls in a round of decisions", multipleOf(1), 4_000)
  .option("--no-openfga", "leave OpenFGA out of the comparisons of cost, to save time")
  .option("--profile", "print where Sluice's time goes in the counted calls, which slows them")
  .addOption(
    new Option("--publish", "rewrite docs/performance.md and its chart").conflicts([
      "only",
      "profile",
      "openfga",
    ]),
  )
  .parse()
  .opts<Options & { only?: string[]; publish?: boolean }>();

takeLoadCore();
const whole = new Lab(options);
const results: Results = { rows: [], failures: [] };
let isInterrupted = false;
for (const signal of ["SIGINT", "SIGTERM"]) {
  process.once(signal, () => {
    isInterrupted = true;
    void whole.close().finally(() => process.exit(1));
  });
}

for (const [name, scenario] of Object.entries(SCENARIOS)) {
  if (!isInterrupted && (options.only?.includes(name) ?? true)) await attempt(name, scenario);
}
await whole.close();
console.log(`\n${conditions(options)}\n\n${tables(results)}`);
if (options.publish && !isInterrupted) await publish(results, options);
process.exit(results.failures.length > 0 ? 1 : 0);

/** A failure is noted, and keeps the rows that came before it. */
async function attempt(name: string, scenario: Scenario): Promise<void> {
  const lab = new Lab(options, whole);
  whole.defer(() => lab.close());
  const started = performance.now();
  async function collect(): Promise<void> {
    for await (const row of scenario(lab)) {
      results.rows.push(row);
      console.log(`${name}: ${row.work}: ${measuredOf(row)}${lab.profiles()}`);
    }
  }
  try {
    await Promise.race([collect(), giveUp()]);
  } catch (error) {
    console.error(`${name} failed:`, error);
    results.failures.push({ scenario: name, message: String(error).split("\n")[0] ?? "" });
  }
  await lab.close();
  console.log(`${name} took ${Math.round((performance.now() - started) / 1000)} s`);
}

async function giveUp(): Promise<never> {
  await sleep(LONGEST_SCENARIO_MS);
  throw new Error("it took too long");
}

function names(text: string): string[] {
  const chosen = text.split(",");
  if (chosen.every((name) => NAMES.includes(name))) return chosen;
  throw new InvalidArgumentError(`Choose from ${NAMES.join(", ")}.`);
}

function multipleOf(unit: number): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) % unit === 0) return Number(text);
    throw new InvalidArgumentError(`Give a positive whole ${unit === 1 ? "number" : `multiple of ${unit}`}.`);
  };
}
