/** The kinds of value that sections are made of. Each message completes a sentence that starts with the key. */
import { z } from "zod";
import { MAX_TIMER_MS } from "../core/clock.ts";
import { hostPatternFault } from "./allow-list.ts";

export function isTable(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Date);
}

/** A table with fixed keys. The message of an unknown key is the list of valid ones, from which a hint is made. */
export function table<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  const validKeys = Object.keys(shape).join(" ");
  return z.strictObject(shape, {
    error: (issue) => (issue.code === "unrecognized_keys" ? validKeys : "must be a table"),
  });
}

/** A record with no prototype, in which `__proto__` and `constructor` are names like any other. */
export function bareRecord<Value>(entries: Iterable<readonly [string, Value]>): Record<string, Value> {
  return Object.setPrototypeOf(Object.fromEntries(entries), null);
}

/** A table whose keys the user chooses. */
export function named<Value>(
  key: z.ZodType<string>,
  value: z.ZodType<Value>,
): z.ZodPrefault<z.ZodType<Record<string, Value>>> {
  const toMap = (input: unknown): unknown => (isTable(input) ? new Map(Object.entries(input)) : input);
  return z
    .preprocess(toMap, z.map(key, value, "must be a table"))
    .transform(bareRecord)
    .prefault({});
}

const LIST_RULE = "must be a list in square brackets";

export function list<Item>(item: z.ZodType<Item>): z.ZodPrefault<z.ZodType<Item[]>> {
  return z.array(item, LIST_RULE).prefault([]);
}

/** A list that inherits from elsewhere when it is not set, and so has no default. */
export function optionalList<Item>(item: z.ZodType<Item>): z.ZodOptional<z.ZodType<Item[]>> {
  return z.array(item, LIST_RULE).optional();
}

export function whole(min: number, max: number = 1_000_000_000): z.ZodNumber {
  const error = `must be a whole number from ${min} to ${max}`;
  return z.number(error).refine((value) => Number.isInteger(value) && value >= min && value <= max, error);
}

export function amount(min: number, max: number): z.ZodNumber {
  const error = `must be a number from ${min} to ${max}`;
  return z.number(error).min(min, error).max(max, error);
}

export function matching(pattern: RegExp, error: string): z.ZodString {
  return z.string(error).regex(pattern, error);
}

export function oneOf<const Values extends readonly string[]>(...values: Values): z.ZodType<Values[number]> {
  return z.enum(values, `must be one of ${values.map((value) => `"${value}"`).join(", ")}`);
}

export function url(...schemes: string[]): z.ZodString {
  const error = `must be a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(" or ")}`;
  const hasScheme = (value: string): boolean => schemes.some((scheme) => value.startsWith(`${scheme}://`));
  // PostgreSQL's may have several hosts, or none, and is checked by its own rules when it is used.
  const canParse = (value: string): boolean => value.startsWith("postgres") || URL.canParse(value);
  return z.string(error).refine((value) => hasScheme(value) && canParse(value), error);
}

export const flag = z.boolean("must be true or false, without quotes");
export const text = z.string("must be text in quotes").min(1, "must not be empty");
export const headerValue = matching(/^[ -~]+$/, "must be the value of a header, in ASCII");
/** The name of a method, a header or a cookie (RFC 9110, 5.6.2). */
export const HTTP_TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
export const NAME = /^\w[\w.-]*$/;
export const NAME_RULE = "must be a name made of letters, digits, _, - and .";
export const name = matching(NAME, NAME_RULE);
/** An id also names a folder, so it has one spelling even where the file system ignores letter case. */
export const TENANT_ID = /^[a-z0-9][a-z0-9_-]{0,62}$/;
export const TENANT_ID_RULE = "must be 1 to 63 lower-case letters, digits, - or _, starting with a letter or digit";
export const SCRIPT_NAME = /^[A-Za-z0-9][\w-]{0,62}$/;
export const SCRIPT_NAME_RULE = "must be 1 to 63 letters, digits, - or _, starting with a letter or digit";
export const variable = matching(/^[A-Za-z_]\w*$/, "must be the name of an environment variable, such as API_KEY");
export const milliseconds = whole(1, MAX_TIMER_MS);
export const seconds = (min: number): z.ZodNumber => amount(min, Math.floor(MAX_TIMER_MS / 1000));
export const port = whole(0, 65535);

export const hostPattern = z.string("must be a host in quotes").superRefine((pattern, context) => {
  const fault = hostPatternFault(pattern);
  if (fault) context.addIssue(fault);
});

/** How many calls one caller may make in a window. */
export interface Rate {
  count: number;
  windowSecs: number;
}

const RATES_PER_MINUTE = new Map([
  ["strict", 20],
  ["standard", 100],
  ["relaxed", 200],
  ["api-key", 1000],
]);

const RATE_UNITS: [spelling: RegExp, windowSecs: number][] = [
  [/^(s|sec|second)$/, 1],
  [/^(m|min|minute)$/, 60],
  [/^(h|hr|hour)$/, 3600],
  [/^(d|day)$/, 86_400],
];

const RATE_RULE = `must be a rate such as "100/min" (per s, min, hour or day) or one of ${[
  ...RATES_PER_MINUTE.keys(),
  "none",
]
  .map((preset) => `"${preset}"`)
  .join(", ")}`;

function parseRate(text: string): Rate | undefined {
  const preset = RATES_PER_MINUTE.get(text);
  if (preset) return { count: preset, windowSecs: 60 };
  const [, count, unit = ""] = /^([1-9]\d{0,14}) *\/ *(\w+)$/.exec(text) ?? [];
  const windowSecs = RATE_UNITS.find(([spelling]) => spelling.test(unit))?.[1];
  return windowSecs ? { count: Number(count), windowSecs } : undefined;
}

/** Null stands for "none", which lifts a limit that would otherwise be inherited. */
export const rate = z.string(RATE_RULE).transform((input, context): Rate | null => {
  const text = input.trim().toLowerCase();
  if (text === "none") return null;
  const parsed = parseRate(text);
  if (!parsed) context.addIssue(RATE_RULE);
  return parsed ?? z.NEVER;
});
