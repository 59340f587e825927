/**
 * V8 ends the process if it is asked for the parts of a date whose pattern has the year of the week, `Y`. A few patterns in
 * ICU's data have that by mistake, such as Colognian's for a year and a month. So those are found first, and refused.
 */

const HOUR_MS = 60 * 60 * 1000;
/** In every zone, a day of 1985 that lies in the first week of 1986. */
const PROBE = Date.UTC(1985, 11, 30, 23);
/** A range has a pattern for each field in which its ends differ. */
const SPANS_MS = [0, 1 / 60, 1, 12, 24, 24 * 40, 24 * 400, 24 * 365 * 3000].map((hours) => hours * HOUR_MS);
/** The languages that are known to be safe with every other calendar, in every region. `PROBE` is Gregorian only. */
const TRIED = /^(?:am|ar|bn|de|en|es|fa|fr|he|hi|id|it|ja|ko|ms|nl|ps|pt|ru|th|tr|ur|vi|zh)\b/;

const safe = new WeakSet<Intl.DateTimeFormat>();

function isSafe(format: Intl.DateTimeFormat): boolean {
  const { locale, calendar, numberingSystem } = format.resolvedOptions();
  if (calendar !== "gregory" && calendar !== "iso8601") return TRIED.test(locale);
  const weekYear = new Intl.NumberFormat("en", { numberingSystem }).format(86);
  return !SPANS_MS.some((spanMs) => format.formatRange(PROBE - spanMs, PROBE).includes(weekYear));
}

export function refuseUnsafeParts(format: Intl.DateTimeFormat): void {
  if (!safe.has(format) && !isSafe(format)) {
    const { locale, calendar } = format.resolvedOptions();
    throw new RangeError(`This format cannot be split into parts, for ${locale} and the calendar ${calendar}`);
  }
  safe.add(format);
}
