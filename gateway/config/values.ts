/** The kinds of value that sections are made of. Each message completes a sentence that starts with the key. */
import { z } from "zod";
import { hostPatternFault } from "./allow-list.ts";

/** Timers overflow beyond this: a little under 25 days. */
const MAX_TIMER_MS = 2 ** 31 - 1;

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

export function list<Item>(item: z.ZodType<Item>): z.ZodPrefault<z.ZodType<Item[]>> {
  return z.array(item, "must be a list in square brackets").prefault([]);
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
  return z.string(error).refine((value) => hasScheme(value) && URL.canParse(value), error);
}

export const flag = z.boolean("must be true or false, without quotes");
export const text = z.string("must be text in quotes").min(1, "must not be empty");
export const name = matching(/^\w[\w.-]*$/, "must be a name made of letters, digits, _, - and .");
/** An id also names a folder, so it has one spelling even where the file system ignores letter case. */
export const TENANT_ID = /^[a-z0-9][a-z0-9_-]{0,62}$/;
export const TENANT_ID_RULE = "must be 1 to 63 lower-case letters, digits, - or _, starting with a letter or digit";
export const variable = matching(/^[A-Za-z_]\w*$/, "must be the name of an environment variable, such as API_KEY");
export const milliseconds = whole(1, MAX_TIMER_MS);
export const seconds = (min: number): z.ZodNumber => amount(min, Math.floor(MAX_TIMER_MS / 1000));
export const port = whole(0, 65535);

export const hostPattern = z.string("must be a host in quotes").superRefine((pattern, context) => {
  const fault = hostPatternFault(pattern);
  if (fault) context.addIssue(fault);
});
