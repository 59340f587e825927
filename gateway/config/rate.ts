import { z } from "zod";

/** How many calls one caller may make in a window. */
export interface Rate {
  count: number;
  windowSecs: number;
}

const PER_MINUTE = new Map([
  ["strict", 20],
  ["standard", 100],
  ["relaxed", 200],
  ["api-key", 1000],
]);

const UNITS: [spelling: RegExp, windowSecs: number][] = [
  [/^(s|sec|second)$/, 1],
  [/^(m|min|minute)$/, 60],
  [/^(h|hr|hour)$/, 3600],
  [/^(d|day)$/, 86_400],
];

const EXPECTED = `must be a rate such as "100/min" (per s, min, hour or day) or one of ${[...PER_MINUTE.keys(), "none"]
  .map((preset) => `"${preset}"`)
  .join(", ")}`;

function parseRate(text: string): Rate | undefined {
  const preset = PER_MINUTE.get(text);
  if (preset) return { count: preset, windowSecs: 60 };
  const [, count, unit = ""] = /^([1-9]\d{0,14}) *\/ *(\w+)$/.exec(text) ?? [];
  const windowSecs = UNITS.find(([spelling]) => spelling.test(unit))?.[1];
  return windowSecs ? { count: Number(count), windowSecs } : undefined;
}

/** Null stands for "none", which lifts a limit that would otherwise be inherited. */
export const rate = z.string(EXPECTED).transform((input, context): Rate | null => {
  const text = input.trim().toLowerCase();
  if (text === "none") return null;
  const parsed = parseRate(text);
  if (!parsed) context.addIssue(EXPECTED);
  return parsed ?? z.NEVER;
});
