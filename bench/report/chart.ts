import { budgetUsed, measuredOf, type Row, type Target, targetOf, verdictOf } from "./row.js";

const WIDTH = 1000;
const TOP = 76;
const ROW_HEIGHT = 28;
const BARS_LEFT = 410;
/** The length of a bar that just meets its target. */
const TARGET_WIDTH = 150;
const LONGEST_BAR = 2;
const COLOURS = { paper: "#f6f8fa", ink: "#1f2328", met: "#0969da", missed: "#d1570f" };

/** A bar for each target. It brings its own background, and so reads the same on a light or a dark page. */
export function chart(rows: readonly Row[]): string {
  const targeted = rows.flatMap((row) => (row.target ? [{ row, target: row.target }] : []));
  const bottom = TOP + targeted.length * ROW_HEIGHT;
  const line = BARS_LEFT + TARGET_WIDTH;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 16}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${COLOURS.ink}">`,
    "<title>Sluice's costs against their targets</title>",
    `<rect width="${WIDTH}" height="${bottom + 16}" rx="8" fill="${COLOURS.paper}"/>`,
    text(
      20,
      30,
      "Each cost as a share of its target. Shorter is better.",
      'font-size="16" font-weight="bold"',
    ),
    text(line, TOP - 12, "target", 'text-anchor="middle"'),
    ...targeted.flatMap(({ row, target }, i) => bar(row, target, TOP + i * ROW_HEIGHT)),
    `<path d="M${line} ${TOP - 6}V${bottom}" stroke="${COLOURS.ink}" stroke-dasharray="4 3"/>`,
    "</svg>\n",
  ].join("\n");
}

function bar(row: Row, target: Target, top: number): string[] {
  const used = budgetUsed(row.value, target) || 0;
  const isMet = verdictOf(row) === "met";
  const colour = isMet ? COLOURS.met : COLOURS.missed;
  const width = Math.round(Math.min(used, LONGEST_BAR) * TARGET_WIDTH);
  // A bar that runs off the scale ends in a point.
  const end = used > LONGEST_BAR ? "l8 9l-8 9" : "v18";
  const label = `${measuredOf(row)} (${targetOf(row)}${isMet ? "" : ", missed"})`;
  return [
    text(BARS_LEFT - 10, top + 14, row.work, 'text-anchor="end"'),
    `<path d="M${BARS_LEFT} ${top}h${width}${end}H${BARS_LEFT}z" fill="${colour}"/>`,
    text(BARS_LEFT + LONGEST_BAR * TARGET_WIDTH + 16, top + 14, label),
  ];
}

function text(x: number, y: number, content: string, attributes = ""): string {
  const escaped = content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}
