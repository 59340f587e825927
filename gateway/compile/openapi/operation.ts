/** Finds the schemas of an operation. A foreign document may hold anything anywhere, so what is amiss reads as empty. */
import { type JsonSchema, resolveReference } from "../../../sdk/routing/schema/json-schema.ts";
import type { OpenApiDocument, Operation } from "./document.ts";

export function asObject(value: unknown): JsonSchema {
  return typeof value === "object" && value !== null ? (value as JsonSchema) : {};
}

export function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

/** What `value` refers to, or else `value` itself. */
export function resolved(value: unknown, document: OpenApiDocument): JsonSchema {
  const { $ref } = asObject(value);
  return asObject(typeof $ref === "string" ? resolveReference($ref, document) : value);
}

/** Every operation may refer to the same long list of media types, so each list is searched once. */
const jsonSchemas = new WeakMap<JsonSchema, unknown>();

/** The schema of a request's or a response's JSON. Undefined if it declares none. */
export function jsonSchemaOf(message: unknown, document: OpenApiDocument): unknown {
  const types = asObject(resolved(message, document).content);
  if (!jsonSchemas.has(types)) {
    const json = Object.keys(types).find((type) => /[/+]json\b/.test(type));
    jsonSchemas.set(types, asObject(json && types[json]).schema);
  }
  return jsonSchemas.get(types);
}

/** The schema of each successful response that may have a body. */
export function answerSchemasOf({ responses = {} }: Operation, document: OpenApiDocument): unknown[] {
  const successes = Object.entries(responses).filter(([status]) => /^2(?!04)/.test(status));
  return successes.map(([, response]) => jsonSchemaOf(response, document));
}
