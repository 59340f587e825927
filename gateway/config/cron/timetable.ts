import { Cron, CronPattern } from "croner";
import type { Advice, KeyFault } from "../document.ts";
import type { Sections } from "../schema.ts";
import { dialectWarnings, refuseOtherDialects } from "./dialects.ts";
import { englishToCron, ScheduleError } from "./english.ts";

const MAX_TEXT_CHARS = 500;

/** Takes `0/5`, as the Rust runtime does. */
const SYNTAX = { sloppyRanges: true };

/** Seconds come with a sixth field, and the year with a seventh. */
const FIELDS = [
  ["seconds", "0 to 59"],
  ["minutes", "0 to 59"],
  ["hours", "0 to 23"],
  ["day of month", "1 to 31, or L for the last"],
  ["month", "1 to 12, or JAN to DEC"],
  ["day of week", "0 to 7, or SUN to SAT"],
  ["year", "a year such as 2030"],
] as const;

function isValid(pattern: string): boolean {
  try {
    return Boolean(new CronPattern(pattern, undefined, SYNTAX));
  } catch (thrown) {
    if (thrown instanceof TypeError || thrown instanceof RangeError) return false;
    throw thrown;
  }
}

/** Each field is tried alone, so that the error can name the one at fault. */
function checkFields(pattern: string): string {
  if (pattern.startsWith("@")) {
    if (isValid(pattern)) return pattern;
    throw new ScheduleError(`"${pattern}" is not known`, "use @hourly, @daily, @weekly, @monthly or @yearly");
  }
  const values = pattern.split(" ");
  if (values.length < 5 || values.length > FIELDS.length) {
    const hint = "give minutes, hours, day of month, month and day of week";
    throw new ScheduleError(`cron takes 5 to 7 fields, and "${pattern}" has ${values.length}`, hint);
  }
  for (const [index, [field, range]] of FIELDS.slice(values.length === 5 ? 1 : 0).entries()) {
    const value = values[index];
    if (value === undefined || isValid(values.map((_, at) => (at === index ? value : "*")).join(" "))) continue;
    const hint = `it takes ${range}, with * , - and /`;
    throw new ScheduleError(`"${value}" is not valid in the ${field} field`, hint);
  }
  return pattern;
}

/** When a schedule fires. */
export class Timetable {
  /** Its cron patterns. English may need several. */
  readonly patterns: string[];
  readonly #crons: Cron[];

  /** Throws a `ScheduleError`. */
  constructor(text: string, timezone: string) {
    if (text.length > MAX_TEXT_CHARS) throw new ScheduleError(`cron may have ${MAX_TEXT_CHARS} characters`, "split it");
    const tidy = text.trim().replace(/\s+/g, " ");
    refuseOtherDialects(tidy);
    this.patterns = /^[a-z]/i.test(tidy) ? englishToCron(tidy) : [checkFields(tidy)];
    this.#crons = this.patterns.map((pattern) => new Cron(pattern, { timezone, ...SYNTAX }));
  }

  /** The first time that is later than `afterMs`, or infinity. Both are milliseconds since 1970. */
  next(afterMs: number): number {
    const after = new Date(afterMs);
    return Math.min(...this.#crons.map((cron) => cron.nextRun(after)?.getTime() ?? Number.POSITIVE_INFINITY));
  }

  upcoming(afterMs: number, count: number): Date[] {
    const nextMs = count > 0 ? this.next(afterMs) : Number.POSITIVE_INFINITY;
    return Number.isFinite(nextMs) ? [new Date(nextMs), ...this.upcoming(nextMs, count - 1)] : [];
  }
}

/** A schedule's fault, or else its warnings. One whose times have all passed is valid, or a restart could fail. */
export function checkCron(cron: string, timezone: string): { fault?: Advice; warnings: Advice[] } {
  try {
    const timetable = new Timetable(cron, timezone);
    if (Number.isFinite(timetable.next(0))) return { warnings: dialectWarnings(cron, timetable.patterns) };
    const fault = { message: `"${cron}" never fires`, hint: "check the day of the month against the month" };
    return { fault, warnings: [] };
  } catch (thrown) {
    if (!(thrown instanceof ScheduleError)) throw thrown;
    return { fault: { message: thrown.message, hint: thrown.hint }, warnings: [] };
  }
}

export function checkCrons(schedules: Sections["schedules"]): { faults: KeyFault[]; warnings: KeyFault[] } {
  const checked = schedules.map(({ cron, timezone }, index) => ({
    path: ["schedules", index, "cron"],
    ...checkCron(cron, timezone),
  }));
  return {
    faults: checked.flatMap(({ path, fault }) => (fault ? { path, ...fault } : [])),
    warnings: checked.flatMap(({ path, warnings }) => warnings.map((advice) => ({ path, ...advice }))),
  };
}
