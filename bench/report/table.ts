import { digits, measuredOf, type Results, type Row, targetOf, verdictOf } from "./row.js";

/** In Markdown, padded so that it reads as well on a terminal. */
export function tables({ rows, failures }: Results): string {
  const figures = table(
    ["Work", "Measured", "Target", "Result", "Over the rounds"],
    rows.map((row) => [row.work, measuredOf(row), targetOf(row), verdictOf(row), spreadOf(row)]),
  );
  const behind = rows.map(({ work, behind }) => `- **${work}:** ${behind}.`);
  const failed = failures.map(({ scenario, message }) => `\n\n**\`${scenario}\` failed:** ${message}`);
  return `${figures}${failed.join("")}\n\nThe figures behind them, with CPU time for each answer in µs:\n\n${behind.join("\n")}`;
}

function spreadOf({ rounds }: Row): string {
  return rounds.length < 2 ? "one round" : `${digits(Math.min(...rounds))} to ${digits(Math.max(...rounds))}`;
}

function table(head: readonly string[], body: readonly (readonly string[])[]): string {
  const widths = head.map((title, i) =>
    Math.max(title.length, ...body.map((cells) => cells[i]?.length ?? 0)),
  );
  return [head, widths.map((width) => "-".repeat(width)), ...body]
    .map((cells) => `| ${cells.map((cell, i) => cell.padEnd(widths[i] ?? 0)).join(" | ")} |`)
    .join("\n");
}
