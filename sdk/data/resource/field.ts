/** What a field's schema says about its column, and how values cross between JSON, the schema and the table. */
import type { $ZodType, $ZodTypes } from "zod/v4/core";
import { guard } from "../../http/outcome.ts";
import { shapeOf } from "../../routing/schema/coerce.ts";
import type { Schema } from "../../routing/schema/contract.ts";
import { hasType, variantsOf } from "../../routing/schema/json-schema.ts";
import type { Parameter } from "../types.ts";

/** `date` is a `Date`, and `datetime` the same moment as ISO text. */
export type Kind = "text" | "enum" | "number" | "bigint" | "boolean" | "date" | "datetime" | "json";

export interface Field {
  name: string;
  kind: Kind;
  schema: $ZodType;
  /** Without `optional`, `nullable`, `default` and the like. */
  core: $ZodType;
  mayBeNull: boolean;
}

function coreOf(schema: $ZodType): $ZodType {
  const { def } = (schema as $ZodTypes)._zod;
  if (def.type === "pipe") return coreOf(def.out._zod.def.type === "transform" ? def.in : def.out);
  return "innerType" in def ? coreOf(def.innerType) : schema;
}

function kindOf(core: $ZodType): Kind {
  const { def, values } = (core as $ZodTypes)._zod;
  const variants = variantsOf(shapeOf(core as Schema));
  if (/^(any|unknown)$/.test(def.type) || hasType(variants, "object") || hasType(variants, "array")) return "json";
  if ("format" in core && core.format === "datetime") return "datetime";
  if (values) return "enum";
  return (["number", "bigint", "boolean", "date"] as const).find((kind) => hasType(variants, kind)) ?? "text";
}

export function describeField(name: string, schema: $ZodType): Field {
  const core = coreOf(schema);
  const takesNull = hasType(variantsOf(shapeOf(schema as Schema)), "null") || schema._zod.values?.has(null) === true;
  return { name, kind: kindOf(core), schema, core, mayBeNull: takesNull || schema._zod.optout === "optional" };
}

/** A time goes as a `Date`, so that SQLite has one spelling to compare, and JSON as its text, which may be a string's. */
export function toColumn(field: Field | undefined, value: unknown): Parameter {
  if (value === null || value === undefined) return value as null;
  if (typeof value === "bigint") guard(BigInt.asIntN(64, value) === value, 400, `${field?.name} must fit in 64 bits`);
  if (field?.kind === "datetime" && typeof value === "string") {
    return new Date(/(Z|[+-]\d\d:\d\d)$/.test(value) ? value : `${value}Z`);
  }
  return field?.kind === "json" ? JSON.stringify(value) : (value as Parameter);
}

/** Gives the type that the schema declares. */
export function fromColumn({ kind }: Field, value: unknown): unknown {
  if (kind === "bigint" && typeof value === "number") return BigInt(value);
  return value instanceof Date && kind !== "date" ? value.toISOString() : value;
}

/** A bigint is sent as its digits in a string, since most readers of JSON would round it. */
export function toJson(value: unknown): unknown {
  if (typeof value === "bigint") return String(value);
  return value instanceof Date ? value.toISOString() : value;
}
