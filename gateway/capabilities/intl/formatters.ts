/** The host's `Intl` objects, made from a guest's descriptions and kept for reuse. */
import { LRUCache } from "lru-cache";
import type { FormatterKind } from "../../../sdk/capabilities/intl.ts";
import { expect, list, text } from "../checks.ts";

const DEFAULT_LOCALE = "en-US";
const MAX_DESCRIPTION_CHARS = 4096;
/** How many formatters each thread caches. One for dates takes some tens of kilobytes. */
const MAX_KEPT = 256;

const DATE_FIELDS = ["weekday", "year", "month", "day"];
const TIME_FIELDS = ["dayPeriod", "hour", "minute", "second", "fractionalSecondDigits"];
const DATE_DEFAULTS = { year: "numeric", month: "numeric", day: "numeric" };
const TIME_DEFAULTS = { hour: "numeric", minute: "numeric", second: "numeric" };

/** For each method of `Date`: the options that stand in for its defaults, those defaults, and the option that it refuses. */
const DATE_METHODS = new Map<string, [fields: string[], defaults: object, refused?: string]>([
  [
    "toLocaleString",
    [[...DATE_FIELDS, ...TIME_FIELDS, "dateStyle", "timeStyle"], { ...DATE_DEFAULTS, ...TIME_DEFAULTS }],
  ],
  ["toLocaleDateString", [[...DATE_FIELDS, "dateStyle"], DATE_DEFAULTS, "timeStyle"]],
  ["toLocaleTimeString", [[...TIME_FIELDS, "timeStyle"], TIME_DEFAULTS, "dateStyle"]],
]);

const CLASSES =
  "Collator DateTimeFormat DisplayNames ListFormat Locale NumberFormat PluralRules RelativeTimeFormat Segmenter".split(
    " ",
  );

export interface Description {
  kind: FormatterKind;
  locales: string[];
  options: unknown;
}

const kept = new LRUCache<string, object>({ max: MAX_KEPT });

export function readDescription(formatter: unknown): Description {
  if (text(formatter).length > MAX_DESCRIPTION_CHARS) {
    throw new RangeError(`Locales and options may have ${MAX_DESCRIPTION_CHARS} characters together`);
  }
  const [kind, locales, options] = JSON.parse(formatter as string);
  expect(CLASSES.includes(kind) || DATE_METHODS.has(kind), "an unknown class of Intl");
  return { kind, locales: list(locales, text), options };
}

/** With the default last, so that the machine's own locale is never reached. */
export function withDefault(locales: string[]): string[] {
  return [...locales, DEFAULT_LOCALE];
}

function createDateFormat({ kind, locales, options: given = {} }: Description, zone: string): object {
  if (given === null) throw new TypeError("The options cannot be null");
  const options: Record<string, unknown> = { timeZone: zone, ...(given as object) };
  const [fields, defaults, refused = ""] = DATE_METHODS.get(kind) ?? [];
  if (options[refused] !== undefined) throw new TypeError(`Invalid option : ${refused}`);
  if (fields?.every((field) => options[field] === undefined)) Object.assign(options, defaults);
  return new Intl.DateTimeFormat(withDefault(locales), options);
}

function create(description: Description, zone: string): object {
  const { kind, locales, options } = description;
  if (kind === "DateTimeFormat" || DATE_METHODS.has(kind)) return createDateFormat(description, zone);
  return new (Reflect.get(Intl, kind))(kind === "Locale" ? locales[0] : withDefault(locales), options);
}

/** Throws what the constructor does. `beforeCreating` is called unless one is kept. */
export function findFormatter<Made = object>(formatter: unknown, zone: string, beforeCreating: () => void): Made {
  const key = `${zone}${text(formatter)}`;
  const found = kept.get(key);
  if (found) return found as Made;
  beforeCreating();
  const made = create(readDescription(formatter), zone);
  kept.set(key, made);
  return made as Made;
}
