/** The structure of a schema's input: what coercion needs to know, without bounds or descriptions. */
import type { $ZodLazy, $ZodType, $ZodTypes } from "zod/v4/core";
import type { Schema } from "./contract.ts";
import { type JsonSchema, toJsonSchema } from "./json-schema.ts";

function mapFields<From, To>(fields: Record<string, From>, map: (field: From) => To): Record<string, To> {
  return Object.fromEntries(Object.entries(fields).map(([name, field]) => [name, map(field)]));
}

function outline(schema: $ZodTypes, inner: (schema: $ZodType) => JsonSchema): JsonSchema {
  const { def, values = new Set() } = schema._zod;
  switch (def.type) {
    case "string":
    case "number":
    case "boolean":
    case "null":
    case "date":
    case "bigint":
      return { type: def.type };
    case "enum":
    case "literal":
      return { enum: [...values], type: [...values].map((value) => typeof value) };
    case "object":
      return {
        type: "object",
        properties: mapFields(def.shape, inner),
        required: Object.keys(def.shape).filter((name) => !def.shape[name]?._zod.optin),
        additionalProperties: def.catchall && inner(def.catchall),
      };
    case "record":
      return { type: "object", additionalProperties: inner(def.valueType) };
    case "array":
      return { type: "array", items: inner(def.element) };
    case "tuple":
      return { type: "array", prefixItems: def.items.map(inner), items: def.rest ? inner(def.rest) : {} };
    case "union":
      return { anyOf: def.options.map(inner) };
    case "intersection":
      return { allOf: [inner(def.left), inner(def.right)] };
    case "nullable":
      return { anyOf: [inner(def.innerType), { type: "null" }] };
    case "pipe":
      return { allOf: [inner(def.in)] };
    case "lazy":
      return { allOf: [inner((schema._zod as $ZodLazy["_zod"]).innerType)] };
    default:
      return "innerType" in def ? { allOf: [inner(def.innerType)] } : {};
  }
}

/**
 * As JSON Schema, with `date` and `bigint` as further types, and cycles in place of references. Zod's is read from its
 * definitions, so that its generator of JSON Schema, which is a quarter of its size, can stay out of a component.
 */
export function shapeOf(schema: Schema): JsonSchema {
  if (!("_zod" in schema)) return toJsonSchema(schema, "input");
  const shapes = new Map<$ZodType, JsonSchema>();
  function visit(each: $ZodType): JsonSchema {
    const known = shapes.get(each);
    if (known) return known;
    const shape: JsonSchema = {};
    shapes.set(each, shape);
    return Object.assign(shape, outline(each as $ZodTypes, visit));
  }
  return visit(schema as $ZodType);
}
