import type { z } from "zod";
import { decodeBody, MalformedBody, parseForm } from "../../sdk/http/body.ts";
import { createCheck, type FieldError } from "../../sdk/routing/schema/check.ts";
import { createCoercion } from "../../sdk/routing/schema/coerce.ts";
import { toJsonSchema } from "../../sdk/routing/schema/json-schema.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Exchange } from "../http/exchange.ts";
import type { Endpoint } from "./endpoint.ts";

const MAX_LISTED_ERRORS = 20;

export type InputReader = (
  exchange: Exchange,
  params: Record<string, string>,
) => Promise<Record<"params" | "query" | "body", unknown> | Fault>;

function coercionFor(schema: z.ZodType | undefined): (fields: Record<string, unknown>) => unknown {
  return schema ? createCoercion(toJsonSchema(schema, "input")) : (fields) => fields;
}

/** No body reads as an empty object, so that one whose fields are all optional may be left out. */
async function readJson(exchange: Exchange, maxBytes: number): Promise<{ value: unknown } | Fault> {
  const bytes = await exchange.body.whole(maxBytes);
  if (isFault(bytes)) return bytes;
  try {
    return { value: decodeBody(bytes, "application/json") ?? {} };
  } catch (thrown) {
    if (!(thrown instanceof MalformedBody)) throw thrown;
    return { code: "BAD_REQUEST", detail: `${thrown.message}.` };
  }
}

function invalid(found: FieldError[]): Fault {
  const errors = found.slice(0, MAX_LISTED_ERRORS);
  const detail = errors.map(({ field, message }) => `${field.slice(0, 100) || "The body"}: ${message}.`).join(" ");
  return { code: "BAD_REQUEST", detail, members: { errors } };
}

/** Reads and checks what a request gives to `endpoint`, with every fault in one answer. */
export function inputReader(endpoint: Endpoint, maxJsonBytes: number): InputReader {
  const coerceParams = coercionFor(endpoint.params);
  const coerceQuery = coercionFor(endpoint.query);
  return async (exchange, params) => {
    const body = endpoint.body ? await readJson(exchange, maxJsonBytes) : { value: undefined };
    if (isFault(body)) return body;
    const query = coerceQuery(parseForm(exchange.search.slice(1)));
    const input = { params: coerceParams(params), query, body: body.value };
    const errors: FieldError[] = [];
    for (const part of ["params", "query", "body"] as const) {
      const schema = endpoint[part];
      const verdict = schema && (await createCheck(schema)(input[part]));
      if (verdict?.errors) errors.push(...verdict.errors.slice(0, MAX_LISTED_ERRORS));
      else if (verdict) input[part] = verdict.value;
    }
    return errors.length > 0 ? invalid(errors) : input;
  };
}
