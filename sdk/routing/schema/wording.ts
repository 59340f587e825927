import type { $ZodRawIssue } from "zod/v4/core";

export const REQUIRED = "field is required";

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
export function wordZodIssue(issue: $ZodRawIssue): string {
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
