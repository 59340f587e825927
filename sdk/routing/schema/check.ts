/** Runs one schema, whichever library it is from. */

import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { ZodSafeParseResult, ZodType } from "zod";
import type { $ZodRawIssue } from "zod/v4/core";
import { andThen, type Eventually, isExhaustion, orElse } from "../../runtime/eventually.ts";
import type { Schema } from "./contract.ts";
import { type FaultCount, MAX_LISTED_ERRORS } from "./fault-limit.ts";
import { hasType, type JsonSchema, variantsOf } from "./json-schema.ts";

const REQUIRED = "field is required";

const TYPE_NAMES: Record<string, string> = {
  int: "an integer",
  bigint: "an integer",
  boolean: "true or false",
  array: "an array",
  tuple: "an array",
  object: "an object",
  record: "an object",
  null: "null",
};

const FORMAT_NAMES: Record<string, string> = { email: "email address", url: "URL", datetime: "date and time" };

function bound(relation: string, limit: number | bigint, origin: string): string {
  if (origin === "date") return `must be ${relation} ${new Date(Number(limit)).toISOString()}`;
  const unit = origin === "string" ? "character" : origin === "array" || origin === "set" ? "item" : undefined;
  return `must be ${relation} ${limit}${unit ? ` ${unit}${limit === 1 ? "" : "s"} long` : ""}`;
}

function choice(values: readonly unknown[]): string {
  const listed = values.map((value) => (typeof value === "string" ? JSON.stringify(value) : String(value)));
  return `must be ${listed.length > 1 ? "one of " : ""}${listed.join(", ")}`;
}

/** Words zod's issues to follow a field's name. A message given in the schema outranks these. */
function wordZodIssue(issue: $ZodRawIssue): string {
  if (issue.input === undefined) return REQUIRED;
  switch (issue.code) {
    case "invalid_type":
      return `must be ${TYPE_NAMES[issue.expected] ?? `a ${issue.expected}`}`;
    case "too_small":
      return bound(issue.exact ? "exactly" : issue.inclusive ? "at least" : "more than", issue.minimum, issue.origin);
    case "too_big":
      return bound(issue.exact ? "exactly" : issue.inclusive ? "at most" : "less than", issue.maximum, issue.origin);
    case "not_multiple_of":
      return `must be a multiple of ${issue.divisor}`;
    case "invalid_value":
      return choice(issue.values);
    case "unrecognized_keys":
      return "field is not allowed";
    case "invalid_union":
      return Array.isArray(issue.options) ? choice(issue.options) : "must match one of the allowed forms";
    case "invalid_format":
      if (issue.format === "regex") return `must match ${issue.pattern}`;
      if (issue.format === "starts_with") return `must start with ${JSON.stringify(issue.prefix)}`;
      if (issue.format === "ends_with") return `must end with ${JSON.stringify(issue.suffix)}`;
      if (issue.format === "includes") return `must include ${JSON.stringify(issue.includes)}`;
      return `must be a valid ${FORMAT_NAMES[issue.format] ?? issue.format}`;
    default:
      return "is not valid";
  }
}

export interface FieldError {
  /** A dotted path, such as `items.0.sku`. Empty for the value as a whole. */
  field: string;
  message: string;
}

export type CheckResult = { value: unknown; errors?: undefined } | { errors: FieldError[] };

const OPTIONS: FaultCount & { error: typeof wordZodIssue } = { error: wordZodIssue, faults: [] };
/** A name in a path may be the caller's. */
const MAX_NAME_CHARS = 200;

function toField(path: readonly PropertyKey[]): string {
  return path.map((name) => String(name).slice(0, MAX_NAME_CHARS)).join(".");
}

/** Keeps one more item than is ever listed, so that the caller can tell that there are more. */
function firstFew<Item>(items: readonly Item[]): Item[] {
  return items.slice(0, MAX_LISTED_ERRORS + 1);
}

function fromZod(result: ZodSafeParseResult<unknown>): CheckResult {
  if (result.success) return { value: result.data };
  const errors: FieldError[] = [];
  for (const { path, message, ...issue } of result.error.issues) {
    const paths = issue.code === "unrecognized_keys" ? firstFew(issue.keys).map((key) => [...path, key]) : [path];
    if (errors.push(...paths.map((each) => ({ field: toField(each), message }))) > MAX_LISTED_ERRORS) break;
  }
  return { errors };
}

function fromStandard(result: StandardSchemaV1.Result<unknown>, input: unknown): CheckResult {
  if (!result.issues) return { value: result.value };
  const errors = firstFew(result.issues).map(({ path = [], message }) => {
    const keys = Array.from(path, (step) => String(typeof step === "object" ? step.key : step));
    const given = keys.reduce((value, key) => (value as Record<string, unknown> | undefined)?.[key], input);
    return { field: toField(keys), message: given === undefined ? REQUIRED : message };
  });
  return { errors };
}

function isZod(schema: Schema): schema is ZodType {
  return "_zod" in schema && "safeParse" in schema;
}

export function createCheck(schema: Schema): (value: unknown) => Eventually<CheckResult> {
  if (!isZod(schema)) {
    return (value) => andThen(schema["~standard"].validate(value), (result) => fromStandard(result, value));
  }
  // Zod finds out that a schema is asynchronous only by running it, and says so by throwing.
  return (value) =>
    orElse(
      () => fromZod(schema.safeParse(value, OPTIONS)),
      (thrown) => {
        if (isExhaustion(thrown)) throw thrown;
        return schema.safeParseAsync(value, OPTIONS).then(fromZod);
      },
    );
}

/** How deep `warmUp` goes. Each level copies the faults below it, and linked schemas can be hundreds deep. */
const MAX_WARM_DEPTH = 12;

/** Has every object and array of `schema`, with leaves that no schema takes, so that users' refinements do not run. */
function skeleton(schema: JsonSchema, root: JsonSchema, entered: Set<JsonSchema>, depth = 0): unknown[] {
  const variants = depth < MAX_WARM_DEPTH ? variantsOf(schema, root) : [];
  const inside = (part: JsonSchema): unknown[] => skeleton(part, root, entered, depth + 1);
  // A tagged union goes no further without its tag.
  const isUnion = variants.filter(({ properties }) => properties).length > 1;
  return variants.flatMap((variant): unknown[] => {
    if (entered.has(variant)) return [];
    entered.add(variant);
    if (hasType([variant], "array")) return [[...inside(variant.items || {}), Number.NaN]];
    if (!variant.properties) return [];
    const fields = Object.entries(variant.properties).map(([name, field]) => [
      name,
      isUnion && field.enum?.length === 1 ? field.enum[0] : (inside(field)[0] ?? Number.NaN),
    ]);
    return [Object.fromEntries(fields)];
  });
}

/** Makes a library do its lazy set-up now. After a snapshot it would be repeated for every request. */
export function warmUp(check: (value: unknown) => Eventually<CheckResult>, shape: JsonSchema): void {
  for (const sample of [undefined, ...skeleton(shape, shape, new Set())]) {
    // The samples are invalid by design, so how a schema refuses them does not matter.
    orElse<unknown>(
      () => check(sample),
      () => undefined,
    );
  }
}
