/** What stands for a figure that is not known. */
export const NONE = "–";

const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const RELATIVE = new Intl.RelativeTimeFormat("en");
const UNITS_SECS = [
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;

function figure(value: number): string {
  return THREE_DIGITS.format(Math.round(value * 100) / 100);
}

export function duration(ms: number | null | undefined): string {
  if (ms === null || ms === undefined) return NONE;
  if (ms < 999.5) return `${figure(ms)} ms`;
  if (ms < 120_000) return `${figure(ms / 1000)} s`;
  if (ms < 7_200_000) return `${figure(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${figure(ms / 3_600_000)} h` : `${figure(ms / 86_400_000)} d`;
}

export function count(value: number): string {
  return value < 100_000 ? value.toLocaleString("en") : COMPACT.format(value);
}

export function rate(perSecond: number | null): string {
  return perSecond === null ? NONE : `${perSecond < 1000 ? figure(perSecond) : COMPACT.format(perSecond)}/s`;
}

export function percent(part: number, whole: number): string {
  if (whole === 0) return NONE;
  const value = (100 * part) / whole;
  return value > 0 && value < 0.1 ? "<0.1%" : `${Number(value.toFixed(value < 10 ? 1 : 0))}%`;
}

export function size(bytes: number): string {
  return bytes < 1024 ? `${bytes} B` : `${figure(bytes / 1024)} KB`;
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

export function clock(time: string | number): string {
  return new Date(time).toLocaleTimeString("en-GB");
}

/** The time of day, with the date if that is not today's. */
export function recentTime(time: string): string {
  const date = new Date(time);
  if (date.toDateString() === new Date().toDateString()) return clock(time);
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${clock(time)}`;
}

export function dateTime(time: string, timeZone?: string): string {
  const date = { weekday: "short", day: "numeric", month: "short", year: "numeric" } as const;
  const hour = { hour: "2-digit", minute: "2-digit", second: "2-digit" } as const;
  return new Date(time).toLocaleString("en-GB", { ...date, ...hour, timeZone });
}

export function relative(time: string): string {
  const seconds = (Date.parse(time) - Date.now()) / 1000;
  const unit = UNITS_SECS.find(([, length]) => Math.abs(seconds) >= length);
  return unit ? RELATIVE.format(Math.round(seconds / unit[1]), unit[0]) : "just now";
}
