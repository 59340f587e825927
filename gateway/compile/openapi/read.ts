/** Reads what guests and their authors say about them. None of it is trusted to be well formed. */
import * as z from "zod";
import { findJsonFault } from "../../../sdk/http/json.ts";
import { METHODS } from "../../../sdk/routing/pattern.ts";
import { UserError } from "../../core/diagnostic.ts";
import { documentSchema, mapObjects, type OpenApiDocument } from "./document.ts";
import { toOpenApi } from "./from-description.ts";

const MAX_CHARS = 4 * 1024 * 1024;

/** The keywords that are walked here must hold what JSON Schema says they hold. */
const jsonSchema: z.ZodType<Record<string, unknown>> = z.lazy(() => {
  const nested = z.union([jsonSchema, z.boolean().transform((allows) => (allows ? {} : { not: {} }))]);
  const list = z.array(nested);
  const named = z.record(z.string(), nested);
  const keywords = { properties: named, $defs: named, items: nested, anyOf: list, oneOf: list, allOf: list };
  return z.looseObject({ ...keywords, $ref: z.string(), required: z.array(z.string()) }).partial();
});

const descriptionSchema = z.object({
  version: z.literal(1),
  routes: z.array(
    z.object({
      method: z.enum(METHODS),
      path: z.string().startsWith("/"),
      summary: z.string().optional(),
      scopes: z.array(z.string()).optional(),
      status: z.int().min(200).max(599).optional(),
      params: jsonSchema.optional(),
      query: jsonSchema.optional(),
      body: jsonSchema.optional(),
      bodyIsOptional: z.boolean().optional(),
      response: jsonSchema.optional(),
      socket: z.object({ message: jsonSchema.optional() }).optional(),
    }),
  ),
});

function parse<Value>(json: string, schema: z.ZodType<Value>): Value {
  if (json.length > MAX_CHARS) throw new UserError(`is over ${MAX_CHARS / 1024 / 1024} MB`);
  const fault = findJsonFault(json);
  if (fault) throw new UserError(`is not valid JSON: ${fault}`);
  const result = schema.safeParse(JSON.parse(json));
  if (result.success) return result.data;
  const issue = result.error.issues[0];
  throw new UserError(`is not a description of an API: ${issue?.path.join(".")}: ${issue?.message}`);
}

/** OpenAPI 3.0 has its own spelling of two things that 3.1 takes from JSON Schema. */
function upgradeSchema(original: Record<string, unknown>): object {
  const schema = { ...original };
  if (typeof schema.nullable === "boolean") {
    if (schema.nullable && typeof schema.type === "string") schema.type = [schema.type, "null"];
    delete schema.nullable;
  }
  for (const [exclusive, bound] of Object.entries({ exclusiveMinimum: "minimum", exclusiveMaximum: "maximum" })) {
    if (schema[exclusive] === true) [schema[exclusive], schema[bound]] = [schema[bound], undefined];
    else if (schema[exclusive] === false) delete schema[exclusive];
  }
  return schema;
}

/** Reads OpenAPI 3.0 or 3.1. Throws a `UserError` whose message follows the name of the document. */
export function readOpenApi(json: string): OpenApiDocument {
  const document = parse(json, documentSchema);
  return document.openapi.startsWith("3.0") ? mapObjects(document, upgradeSchema) : document;
}

/** Reads the description that a script gives when it starts up. Throws as `readOpenApi` does. */
export function readScriptDescription(name: string, json: string): OpenApiDocument {
  return toOpenApi(name, parse(json, descriptionSchema), "script");
}
