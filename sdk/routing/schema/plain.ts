/**
 * The plain part of a zod schema, as JSON: what the host can check without running the schema. It only ever says that a
 * value passes as it is. All else, and every refusal, is left to the schema itself.
 */
import type { Schema } from "./contract.ts";

/** Null stands for a part that only the schema can judge. `min` and `max` bound a number, or else a length. */
export type Plain = null | ({ isNullable?: true; min?: number; max?: number } & PlainType);

type PlainType =
  | { type: "string" | "boolean" }
  | { type: "number"; isWhole?: boolean; above?: number; below?: number }
  | { type: "enum"; values: unknown[] }
  | { type: "array"; item: Plain }
  | { type: "object"; fields: [name: string, plain: Plain, isOptional: boolean][] };

/** Undefined where the contract has no schema. */
export interface PlainContract {
  body?: Plain;
  response?: Plain;
}

interface ZodPart {
  _zod: { def: ZodDef; optin?: string; values?: Set<unknown> };
}

interface ZodDef
  extends Record<"innerType" | "element", ZodPart>,
    Record<"minimum" | "maximum" | "length" | "value", number> {
  type: string;
  checks?: ZodPart[];
  /** A schema such as `z.int()` is a check too. */
  check?: string;
  format?: string;
  inclusive?: boolean;
  shape: Record<string, ZodPart>;
}

const MAX_PARTS = 500;

/** Adds a check to `plain`, and gives false if it is not a plain one. */
function addCheck(plain: NonNullable<Plain>, def: ZodDef): boolean {
  const atLeast = (bound: number): number => Math.max(plain.min ?? bound, bound);
  const atMost = (bound: number): number => Math.min(plain.max ?? bound, bound);
  const { check, value, inclusive } = def;
  if (plain.type === "string" || plain.type === "array") {
    if (check === "min_length" || check === "length_equals") plain.min = atLeast(def.minimum ?? def.length);
    if (check === "max_length" || check === "length_equals") plain.max = atMost(def.maximum ?? def.length);
    return (
      /^(min_length|max_length|length_equals)$/.test(check ?? "") &&
      Number.isFinite((plain.min ?? 0) + (plain.max ?? 0))
    );
  }
  if (plain.type !== "number") return false;
  if (check === "number_format" && def.format === "safeint") plain.isWhole = true;
  else if (!Number.isFinite(value)) return false;
  else if (check === "greater_than" && inclusive) plain.min = atLeast(value);
  else if (check === "less_than" && inclusive) plain.max = atMost(value);
  else if (check === "greater_than") plain.above = Math.max(plain.above ?? value, value);
  else if (check === "less_than") plain.below = Math.min(plain.below ?? value, value);
  else return false;
  return true;
}

/** Whether a field may be absent, and then stays so. */
function mayBeAbsent({ _zod: { def } }: ZodPart): boolean {
  return def.type === "optional" && !def.checks?.length && def.innerType._zod.optin === undefined;
}

export function plainOf(schema: Schema): Plain {
  let parts = 0;

  function typeOf({ def, values = new Set() }: ZodPart["_zod"], depth: number): Plain {
    const { type } = def;
    const inside = (part: ZodPart): Plain => visit(part, depth + 1);
    if (type === "string" || type === "boolean" || type === "number") return { type };
    if (type === "array") return { type, item: inside(def.element) };
    if (type === "enum" || type === "literal") {
      return {
        type: "enum",
        values: [...values].filter((each) => /string|boolean/.test(typeof each) || Number.isFinite(each)),
      };
    }
    if (type === "object") {
      return {
        type,
        fields: Object.entries(def.shape).map(([name, field]) => [name, inside(field), mayBeAbsent(field)]),
      };
    }
    // A value that is there is all that these are asked about.
    const inner =
      /^(nullable|optional|default|readonly)$/.test(type) && !def.checks?.length ? inside(def.innerType) : null;
    return inner && type === "nullable" ? { ...inner, isNullable: true } : inner;
  }

  function visit({ _zod: internals }: ZodPart, depth: number): Plain {
    const plain = ++parts > MAX_PARTS || depth > 12 ? null : typeOf(internals, depth);
    const { def } = internals;
    const checks = [...(def.check ? [def] : []), ...(def.checks ?? []).map((check) => check._zod.def)];
    return plain && checks.every((check) => addCheck(plain, check)) ? plain : null;
  }
  return "_zod" in schema ? visit(schema as unknown as ZodPart, 0) : null;
}

/** True only if the schema would take `value`, which came from JSON, and give it back unchanged. */
export function surelyFits(plain: Plain, value: unknown): boolean {
  if (!plain || value === null) return !!plain?.isNullable;
  const isWithin = (size: number): boolean => size >= (plain.min ?? size) && size <= (plain.max ?? size);
  switch (plain.type) {
    case "boolean":
      return typeof value === "boolean";
    case "enum":
      return plain.values.includes(value);
    case "string":
      // Versions of zod differ on the length of a character that takes two code units.
      return typeof value === "string" && isWithin(value.length) && (!plain.min || isWithin([...value].length));
    case "number": {
      const { isWhole, above = Number.NEGATIVE_INFINITY, below = Number.POSITIVE_INFINITY } = plain;
      return (
        typeof value === "number" &&
        value > above &&
        value < below &&
        isWithin(value) &&
        (!isWhole || Number.isSafeInteger(value))
      );
    }
    case "array":
      return Array.isArray(value) && isWithin(value.length) && value.every((item) => surelyFits(plain.item, item));
    default:
      return (
        typeof value === "object" && !Array.isArray(value) && hasFields(plain.fields, value as Record<string, unknown>)
      );
  }
}

function hasFields(fields: Extract<PlainType, { type: "object" }>["fields"], value: Record<string, unknown>): boolean {
  let present = 0;
  for (const [name, plain, isOptional] of fields) {
    // zod would find an inherited member, such as `constructor`.
    if (name in Object.prototype || (name in value ? !surelyFits(plain, value[name]) : !isOptional)) return false;
    present += Number(name in value);
  }
  return present === Object.keys(value).length;
}
