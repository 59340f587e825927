/** Schedules in plain English, as cron patterns. */
import { suggest } from "../suggest.ts";

/** A `cron` value that cannot be used. */
export class ScheduleError extends Error {
  readonly hint: string;

  constructor(message: string, hint: string) {
    super(message);
    this.hint = hint;
  }
}

const DAYS = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];
const UNITS = { second: [60, "a minute"], minute: [60, "an hour"], hour: [24, "a day"] } as const;
const SHORTHANDS = new Map([
  ["hourly", "every hour"],
  ["daily", "every day"],
  ["weekly", "every sunday"],
  ["monthly", "every month"],
]);
const EXAMPLES = 'write it like "every 10 minutes", "every 2 hours from 9am to 5pm" or "every weekday at 8am"';

type Unit = keyof typeof UNITS;

/** What follows `on`, `at` and `from`. */
type Clauses = Partial<Record<"on" | "at" | "from", string>>;

interface Time {
  hour: number;
  minute: number;
}

function items(list: string): string[] {
  return list.split(/ ?, ?(?:and )?| and /);
}

function readTime(text: string): Time {
  const spelled = text === "noon" ? "12pm" : text === "midnight" ? "12am" : text;
  const [, hours, minutes, half] = /^(\d\d?)(?::([0-5]\d))? ?(?:([ap])\.?m\.?)?$/.exec(spelled) ?? [];
  const hour = Number(hours);
  if (half ? !(hour >= 1 && hour <= 12) : !(hour <= 23 && minutes)) {
    throw new ScheduleError(`"${text}" is not a time of day`, "write it like 8am, 5:30pm or 17:30");
  }
  return { hour: half ? (hour % 12) + (half === "p" ? 12 : 0) : hour, minute: Number(minutes ?? 0) };
}

function readDay(text: string): number {
  const stem = text.replace(/s$/, "");
  const day = stem.length < 3 ? -1 : DAYS.findIndex((name) => name.startsWith(stem));
  if (day >= 0) return day;
  throw new ScheduleError(`"${text}" is not a day`, suggest(text, [...DAYS, "day", "weekday", "weekend"]) ?? EXAMPLES);
}

/** From `first` to `last`, going round after `size`. */
function cycle(first: number, last: number, size: number): number[] {
  return Array.from({ length: ((last - first + size) % size) + 1 }, (_, offset) => (first + offset) % size);
}

function readDays(list: string): string {
  if (list === "day") return "*";
  const fields = items(list).map((item) => {
    if (/^weekdays?$/.test(item)) return "1-5";
    if (/^weekends?$/.test(item)) return "0,6";
    const [, first, last] = /^(\w+)(?: to | through |-)(\w+)$/.exec(item) ?? [];
    return first && last ? cycle(readDay(first), readDay(last), 7).join() : readDay(item);
  });
  return fields.join();
}

function readDates(list: string): string {
  const dates = items(list).map((item) => {
    if (/^(the )?last day$/.test(item)) return "L";
    const date = Number(/^(?:the )?(\d\d?)(?:st|nd|rd|th)?$/.exec(item)?.[1]);
    if (date >= 1 && date <= 31) return date;
    throw new ScheduleError(`"${item}" is not a day of the month`, 'write it like "the 1st" or "the last day"');
  });
  return dates.join();
}

function readHours(range: string, step: number): string {
  const times = range.split(" to ").map(readTime);
  const [first, last] = times;
  if (!first || !last || times.length > 2 || first.minute + last.minute > 0) {
    throw new ScheduleError(`"from ${range}" is not a range of whole hours`, 'write it like "from 9am to 5pm"');
  }
  if (first.hour < last.hour) return `${first.hour}-${last.hour}${step > 1 ? `/${step}` : ""}`;
  return cycle(first.hour, last.hour, 24)
    .filter((_, index) => index % step === 0)
    .join();
}

/** Cron starts counting again with each minute, hour or day, so an interval that does not divide it would be uneven. */
function checkDivides(count: number, unit: Unit): void {
  const [size, whole] = UNITS[unit];
  if (size % count === 0) return;
  const even = cycle(0, size, size + 1).filter((each) => size % each === 0);
  throw new ScheduleError(`every ${count} ${unit}s does not divide ${whole} evenly`, `use one of ${even.join(", ")}`);
}

function interval(count: number, unit: Unit, { from, on }: Clauses): string {
  if (unit !== "hour" || !from || count < 1 || count > 24) checkDivides(count, unit);
  const every = count === 1 ? "*" : count === UNITS[unit][0] ? "0" : `*/${count}`;
  const days = `* * ${on ? readDays(on) : "*"}`;
  if (unit === "hour") return `0 ${from ? readHours(from, count) : every} ${days}`;
  return `${every} ${unit === "second" ? "* " : ""}${from ? readHours(from, 1) : "*"} ${days}`;
}

/** One pattern for each minute past the hour: "9am and 5:30pm" as one would also fire at 9:30 and 5:00. */
function atTimes(list: string, days: string): string[] {
  const times = items(list).map(readTime);
  return [...new Set(times.map(({ minute }) => minute))].map((minute) => {
    const hours = new Set(times.filter((time) => time.minute === minute).map(({ hour }) => hour));
    return `${minute} ${[...hours].join()} ${days}`;
  });
}

function readClauses(parts: string[], allowed: string[], subject: string): Clauses {
  const clauses: Record<string, string> = {};
  for (const part of parts) {
    const [word = "", ...rest] = part.split(" ");
    if (!allowed.includes(word) || word in clauses) {
      throw new ScheduleError(`"${part}" does not fit after "every ${subject}"`, EXAMPLES);
    }
    clauses[word] = rest.join(" ");
  }
  return clauses;
}

/** The schedule fires whenever one of the patterns does. Throws a `ScheduleError`. */
export function englishToCron(text: string): string[] {
  const words = text.toLowerCase().replace(/^\w+/, (word) => SHORTHANDS.get(word) ?? word);
  if (!words.startsWith("every "))
    throw new ScheduleError(`"${text}" is neither cron fields nor "every ..."`, EXAMPLES);
  const [subject = "", ...parts] = words.slice("every ".length).split(/,? (?=(?:on|at|from) )/);

  const [, count = "1", unit] = /^(?:(\d+) ?)?(second|minute|hour)s?$/.exec(subject) ?? [];
  if (unit) return [interval(Number(count), unit as Unit, readClauses(parts, ["from", "on"], subject))];
  if (/^\d/.test(subject)) throw new ScheduleError(`"${subject}" is not in seconds, minutes or hours`, EXAMPLES);

  const takesOn = subject === "month" || subject === "week";
  const { at = "midnight", on } = readClauses(parts, takesOn ? ["at", "on"] : ["at"], subject);
  if (subject === "month") return atTimes(at, `${readDates(on ?? "1")} * *`);
  return atTimes(at, `* * ${readDays(subject === "week" ? (on ?? "sunday") : subject)}`);
}
