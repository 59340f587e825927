export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}

/** Half the range, as a share of the median. */
export function spread(values) {
  return `±${Math.round((50 * (Math.max(...values) - Math.min(...values))) / median(values))}%`;
}

function format(value) {
  if (typeof value !== "number") return value ?? "";
  return value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
}

/** Prints objects as the rows of a Markdown table, with their keys as the headings. */
export function printTable(rows) {
  const headings = [...new Set(rows.flatMap(Object.keys))];
  const lines = [headings, ...rows.map((row) => headings.map((heading) => format(row[heading])))];
  const widths = headings.map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  lines.splice(
    1,
    0,
    widths.map((width) => "-".repeat(width)),
  );
  for (const line of lines) console.log(`| ${line.map((cell, column) => cell.padEnd(widths[column])).join(" | ")} |`);
  console.log();
}

/** Prints a figure beside its target. The figure is undefined if a peer is missing. */
export function printTarget(what, value, { atLeast, atMost }) {
  const target = atLeast === undefined ? `at most ${format(atMost)}` : `at least ${format(atLeast)}`;
  const met = atLeast === undefined ? value <= atMost : value >= atLeast;
  const outcome = value === undefined ? "not measured" : `${format(value)}, ${met ? "met" : "MISSED"}`;
  console.log(`- ${what} (${target}): ${outcome}`);
}
