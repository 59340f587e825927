import type { StandardSchemaV1 } from "@standard-schema/spec";

/** A schema from zod, Valibot, ArkType or any other library that implements Standard Schema. */
export type Schema = StandardSchemaV1;

/** What a route or a script declares about itself. It is enforced on each request, and published as OpenAPI. */
export interface Contract {
  params?: Schema;
  query?: Schema;
  body?: Schema;
  /** The body of a 2xx response. What the schema gives back is what is sent. */
  response?: Schema;
  /** The caller's token must grant all of them. An empty list asks only for a token. */
  scopes?: readonly string[];
  /** The status of a plain returned value. */
  status?: number;
  summary?: string;
}

/** What `Declared` gives for valid input, or `Fallback` when it is not a schema. */
export type Parsed<Declared, Fallback> = [Declared] extends [Schema]
  ? StandardSchemaV1.InferOutput<Declared>
  : Fallback;

/** What `Declared` takes, or `Fallback` when it is not a schema. */
export type Accepted<Declared, Fallback> = [Declared] extends [Schema]
  ? StandardSchemaV1.InferInput<Declared>
  : Fallback;
