/** Schedules that mean something else to another scheduler, or to most people who write them. */
import type { Advice } from "../document.ts";
import { ScheduleError } from "./english.ts";

const DAYS = ["SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT"];

/** A weekday's number, and not the count after `#` or `/`. */
const DAY_NUMBER = /(?<![#/\d])\d+/g;

/** Quartz and AWS count weekdays from 1 for Sunday, and cron from 0. */
function nameDays(field: string, sunday: 0 | 1): string {
  return field.replace(DAY_NUMBER, (number) => DAYS[(Number(number) - sunday) % 7] ?? number).replace(/(?<=\w)L/, "#L");
}

/** AWS has minutes first and the year last, and one of its day fields is `?`. Here those are the hours and the month. */
function isAws(fields: string[]): boolean {
  const marked = fields.flatMap((field, index) => (field === "?" ? index : []));
  const endsInYear = /^\d{4}/.test(fields[5] ?? "");
  return fields.length === 6 && (endsInYear || (marked.length === 1 && (marked[0] === 2 || marked[0] === 4)));
}

function fromAws(fields: string[]): string {
  const [minute, hour, day, month, weekday = "", year] = fields.map((field) => (field === "?" ? "*" : field));
  const five = [minute, hour, day, month, weekday === "L" ? "SAT" : nameDays(weekday, 1)].join(" ");
  return year === "*" ? five : `0 ${five} ${year}`;
}

/** Throws a `ScheduleError` for what only another scheduler reads rightly. `text` has single spaces. */
export function refuseOtherDialects(text: string): void {
  const fields = text.replace(/^cron ?\( ?(.*?) ?\)$/i, "$1").split(" ");
  if (isAws(fields)) {
    const message = `"${text}" is in AWS's dialect, with the year last: here, six fields start with the seconds`;
    throw new ScheduleError(message, `write "${fromAws(fields)}"`);
  }
  const [, interval] = /^rate ?\( ?(.*?) ?\)$/i.exec(text) ?? [];
  if (interval) {
    const hint = 'write it like "every 5 minutes" or "every day at 2am"';
    throw new ScheduleError(`"${text}" is in AWS's dialect, which counts from the schedule's creation`, hint);
  }
  if (fields.some((field) => /(^|,)H($|[(/,])/.test(field))) {
    const hint = 'choose a number for each H, as in "7 3 * * *", or "7/15 * * * *" for H/15';
    throw new ScheduleError(`"${text}" is in Jenkins's dialect, where H is a number that Jenkins picks`, hint);
  }
  if (/^(CRON_)?TZ=/.test(text)) throw new ScheduleError("cron takes no time zone", "give it in the key timezone");
}

type Fields = Record<"second" | "minute" | "hour" | "day" | "month" | "weekday", string> & { hasSeconds: boolean };

function isAny(field: string): boolean {
  return field === "*" || field === "?";
}

/** Weekday numbers that may be Quartz's, which has no day 0. Only a warning: Spring writes `?` too, and counts as cron does. */
function quartzWeekdays({ hasSeconds, day, weekday }: Fields): Advice | undefined {
  const numbers = weekday.match(DAY_NUMBER)?.map(Number);
  if (!hasSeconds || day !== "?" || !numbers || numbers.includes(0)) return undefined;
  const [here, inQuartz] = [nameDays(weekday, 0), nameDays(weekday, 1)];
  return {
    message: `the day of week "${weekday}" is read as ${here}, but in Quartz it is ${inQuartz}`,
    hint: `write ${here} or ${inQuartz}`,
  };
}

/** With both day fields set, cron fires when either matches. Jenkins and Spring need both to. */
function bothDayFields({ day, weekday }: Fields): Advice | undefined {
  if (isAny(day) || isAny(weekday) || weekday.startsWith("+")) return undefined;
  return {
    message: `it fires on the days of the month "${day}", and also on every day of the week "${weekday}"`,
    hint: `write "+${weekday}" for the days that match both, or make two schedules`,
  };
}

const TIME_FIELDS = [
  ["second", 60],
  ["minute", 60],
  ["hour", 24],
] as const;

function unevenStep(fields: Fields): Advice | undefined {
  for (const [unit, size] of TIME_FIELDS) {
    const step = Number(/^[*0]?\/(\d+)$/.exec(fields[unit])?.[1] ?? 1);
    if (size % step === 0) continue;
    const values = Array.from({ length: Math.ceil(size / step) }, (_, index) => index * step).join();
    return {
      message: `"${fields[unit]}" is not every ${step} ${unit}s: it fires at the ${unit}s ${values}, and starts again`,
      hint: `use a step that divides ${size}, or write ${values}`,
    };
  }
  return undefined;
}

/** As in `* 3 * * *`, for three o'clock. Within a range, as in `* 9-17 * * *`, it is likely meant. */
function forgottenZero({ second, minute, hour }: Fields): Advice | undefined {
  const isPoints = (field: string): boolean => /^(\d+(,\d+)*|\*\/([2-9]|\d\d))$/.test(field);
  const unit = second === "*" && isPoints(minute) ? "second" : minute === "*" && isPoints(hour) ? "minute" : undefined;
  return (
    unit && {
      message: `it fires in all 60 ${unit}s of each such ${unit === "second" ? "minute" : "hour"}`,
      hint: `write 0 in the ${unit}s field to fire once, or 0-59 to keep this`,
    }
  );
}

function shortMonths({ day, month }: Fields): Advice | undefined {
  if (!isAny(month) || !/^(29|30|31)$/.test(day)) return undefined;
  return {
    message: `it does not fire in months with fewer than ${day} days`,
    hint: 'write L, or "the last day" in English; or give the months as 1-12 to keep this',
  };
}

/** "from 9:00 to 5:00" runs through the night. */
function morningHour(english: string): Advice | undefined {
  const [time] = /(?<!\d)[1-7]:\d\d(?! ?[ap]\.?m)/i.exec(english) ?? [];
  if (!time) return undefined;
  return { message: `${time} is read as a time in the morning`, hint: `write ${time}am or ${time}pm` };
}

const PATTERN_CHECKS = [quartzWeekdays, bothDayFields, unevenStep, forgottenZero, shortMonths];

/** What may not be as meant in a valid schedule, given its text and the patterns that came of it. */
export function dialectWarnings(text: string, patterns: string[]): Advice[] {
  // Further patterns come from English, and differ only in their times of day.
  const values = (patterns[0] ?? "").split(" ");
  if (values.length < 5) return [];
  const hasSeconds = values.length > 5;
  const [second = "", minute = "", hour = "", day = "", month = "", weekday = ""] = hasSeconds
    ? values
    : ["0", ...values];
  const fields = { hasSeconds, second, minute, hour, day, month, weekday };
  return [morningHour(text), ...PATTERN_CHECKS.map((check) => check(fields))].filter((advice) => advice !== undefined);
}
