/** How long to wait, as guests and clients write it. */

/** Milliseconds, or text such as `"90s"`, `"3d"` or `"1h 30m"`. */
export type Duration = number | string;

/** A duration in milliseconds, or a time in milliseconds since 1970. */
export type When = { ms: number } | { at: number };

const DAY_MS = 86_400_000;
export const MAX_WAIT_MS = 366 * DAY_MS;

const UNITS: [names: RegExp, ms: number][] = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|sec(ond)?s?)$/, 1000],
  [/^(m|min(ute)?s?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, DAY_MS],
  [/^(w|weeks?)$/, 7 * DAY_MS],
  [/^(y|years?)$/, 365 * DAY_MS],
];

/** As a `Date` is written in JSON. Without a zone, it would be another time on another machine. */
const TIME = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/;
const MAX_CHARS = 64;

/** NaN for anything else. */
function millisecondsOf(text: string): number {
  let total = 0;
  const rest = text.replace(/(\d+(?:\.\d+)?) ?([a-z]+) ?/g, (_, amount, unit) => {
    total += amount * (UNITS.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
    return "";
  });
  return text !== "" && rest === "" ? total : Number.NaN;
}

/** `Date.parse` takes 30 February for a day in March. */
function timeOf(text: string): number {
  const day = text.slice(0, 10);
  return new Date(`${day}T00:00:00Z`).toJSON()?.startsWith(day) ? Date.parse(text) : Number.NaN;
}

function read(given: unknown): When {
  if (typeof given === "number") return { ms: given };
  if (given instanceof Date) return { at: given.getTime() };
  if (typeof given !== "string" || given.length > MAX_CHARS) return { ms: Number.NaN };
  return TIME.test(given) ? { at: timeOf(given) } : { ms: millisecondsOf(given) };
}

/** When it is over, if it begins at `time`. */
export function endOf(when: When, time: number): number {
  return Math.ceil("at" in when ? when.at : time + when.ms);
}

/** Throws for what is no duration or date, or is more than a year away. `what` begins the message. */
export function toWhen(what: string, given: unknown): When {
  const when = read(given);
  const ms = "at" in when ? Math.max(when.at - Date.now(), 0) : when.ms;
  if (Number.isNaN(ms)) {
    const shown = typeof given === "string" ? `, and not ${JSON.stringify(given.slice(0, MAX_CHARS))}` : "";
    throw new TypeError(`${what} must be milliseconds, text such as "90s" or "3d", or a date with its zone${shown}`);
  }
  if (ms < 0 || ms > MAX_WAIT_MS) throw new RangeError(`${what} must be from 0 to a year`);
  return when;
}
