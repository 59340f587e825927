/** The parts of an OpenAPI 3.1 document that the gateway reads or writes. The rest passes through untouched. */
import * as z from "zod";
import type { JsonSchema } from "../../../sdk/routing/schema/json-schema.ts";

export const OPERATION_METHODS = ["get", "head", "post", "put", "patch", "delete", "options", "trace"] as const;

const security = z.array(z.record(z.string(), z.array(z.string())));

const operation = z.looseObject({
  operationId: z.string().optional(),
  summary: z.string().optional(),
  tags: z.array(z.string()).optional(),
  security: security.optional(),
  responses: z.record(z.string(), z.unknown()).optional(),
});

const pathItem = z.looseObject(
  Object.fromEntries(OPERATION_METHODS.map((method) => [method, operation.optional()])) as Record<
    (typeof OPERATION_METHODS)[number],
    z.ZodOptional<typeof operation>
  >,
);

export const documentSchema = z.looseObject({
  openapi: z.string().regex(/^3\.[01]\./, "must be version 3.0 or 3.1"),
  info: z.looseObject({ description: z.string().optional() }).optional(),
  security: security.optional(),
  paths: z
    .record(z.string(), z.unknown())
    .transform((paths) => Object.fromEntries(Object.entries(paths).filter(([path]) => !path.startsWith("x-"))))
    .pipe(z.record(z.string().startsWith("/"), pathItem))
    .default({}),
  components: z.record(z.string(), z.record(z.string(), z.unknown()).catch({})).default({}),
});

export type OpenApiDocument = z.output<typeof documentSchema>;
export type PathItem = z.output<typeof pathItem>;
export type Operation = z.output<typeof operation>;

export const OPENAPI_VERSION = "3.1.0";
export const BEARER_SCHEME = "bearerAuth";
/** Marks the `GET` that opens a socket. Its `message` is the schema of what a client may send. */
export const SOCKET_EXTENSION = "x-mik-socket";

const problem: JsonSchema = {
  type: "object",
  description: "An RFC 7807 problem document.",
  properties: {
    type: { type: "string" },
    title: { type: "string" },
    status: { type: "integer" },
    detail: { type: "string" },
    instance: { type: "string" },
    errors: {
      type: "array",
      description: "One for each fault in the input.",
      items: {
        type: "object",
        properties: { field: { type: "string" }, message: { type: "string" } },
        required: ["field", "message"],
      },
    },
  },
  required: ["type", "title", "status"],
};

/** Every guest's document may use these, and the merged one has them once. */
export const SHARED_COMPONENTS = {
  schemas: { Problem: problem },
  securitySchemes: { [BEARER_SCHEME]: { type: "http", scheme: "bearer", bearerFormat: "JWT" } },
};

export function problemResponse(description: string): object {
  return { description, content: { "application/problem+json": { schema: { $ref: "#/components/schemas/Problem" } } } };
}

/** The operation, for callers whose token grants `scopes` as well as whatever it asked for already. */
export function requiringScopes(original: Operation, scopes: readonly string[]): Operation {
  const alternatives = original.security?.length ? original.security : [{}];
  return {
    ...original,
    security: alternatives.map((each: Record<string, string[]>) => ({
      ...each,
      [BEARER_SCHEME]: [...new Set([...scopes, ...(each[BEARER_SCHEME] ?? [])])],
    })),
    responses: {
      401: problemResponse("No valid token"),
      403: problemResponse("The token lacks a scope"),
      ...original.responses,
    },
  };
}

export function operationsOf({ paths }: OpenApiDocument): { method: string; path: string; operation: Operation }[] {
  return Object.entries(paths).flatMap(([path, item]) =>
    OPERATION_METHODS.flatMap((method) => {
      const found = item[method];
      return found ? [{ method: method.toUpperCase(), path, operation: found }] : [];
    }),
  );
}

export function isSocket(operation: Operation): boolean {
  return Boolean(operation[SOCKET_EXTENSION]);
}

/** The operations that `host.call` can use. It opens no socket. */
export function callableOperationsOf(document: OpenApiDocument): ReturnType<typeof operationsOf> {
  return operationsOf(document).filter(({ operation }) => !isSocket(operation));
}

export function hasOnlySockets(document: OpenApiDocument | undefined): boolean {
  const all = document ? operationsOf(document) : [];
  return all.length > 0 && all.every(({ operation }) => isSocket(operation));
}

/** A deep copy in which `edit` has replaced each object, innermost first. */
export function mapObjects<Data>(data: Data, edit: (object: Record<string, unknown>) => object): Data {
  return JSON.parse(JSON.stringify(data), (_key, value) =>
    typeof value === "object" && value !== null && !Array.isArray(value) ? edit(value) : value,
  );
}

/** OpenAPI allows only these characters in the name of a component. */
export function componentName(text: string): string {
  return text.replace(/[^\w.-]/g, "_");
}

/** `wanted`, with a number after it if that is needed to make it new. */
export function unusedName(wanted: string, isTaken: (name: string) => boolean): string {
  let name = wanted;
  for (let number = 2; isTaken(name); number++) name = `${wanted}${number}`;
  return name;
}
