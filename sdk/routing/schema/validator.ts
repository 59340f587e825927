/** Validation, for modules and scripts alike. It does not import zod: guests pay only for the schemas they use. */
import { isStream } from "../../http/body.ts";
import { isMultipart, type MediaKind, mediaKind } from "../../http/media.ts";
import { error } from "../../http/responses.ts";
import { collect } from "../../http/streaming.ts";
import type { HttpResponse } from "../../http/wire.ts";
import { andThen, type Eventually } from "../../runtime/eventually.ts";
import { type CheckResult, createCheck, type FieldError, warmUp } from "./check.ts";
import { createCoercion, shapeOf } from "./coerce.ts";
import type { Contract, Schema } from "./contract.ts";
import { limitFaults, MAX_LISTED_ERRORS } from "./fault-limit.ts";
import { hasType, isOpen, takesFiles, variantsOf } from "./json-schema.ts";
import { refuseRounded } from "./rounded.ts";

/** Only the parts that have a schema are read. */
export interface Input {
  params?: unknown;
  query?: unknown;
  /** Decoded, and null when empty. */
  body?: unknown;
  contentType?: string | undefined;
}

/** The parts that have a schema, as it gave them back; or the response that refuses the request. */
export type Checked = { params?: unknown; query?: unknown; body?: unknown } | { refusal: HttpResponse };

/** What is known of a body before it is read. */
interface UnreadBody {
  sizeBytes: number;
  maxJsonBytes: number;
}

export type Validator = (input: Input, unread?: UnreadBody) => Eventually<Checked>;

const PARTS = ["params", "query", "body"] as const;

interface Part {
  name: (typeof PARTS)[number];
  /** Whether the schema does not tell what it takes. The other three then say nothing. */
  isOpen: boolean;
  takesText: boolean;
  takesFields: boolean;
  takesFiles: boolean;
  check(value: unknown, isTextual: boolean): Eventually<CheckResult>;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value) && !(value instanceof Uint8Array);
}

function preparePart(name: Part["name"], schema: Schema): Part {
  if (typeof schema?.["~standard"]?.validate !== "function") {
    throw new TypeError(`"${name}" must be a schema, such as z.object({ ... })`);
  }
  const shape = shapeOf(schema, (part, holdsItself) => {
    refuseRounded(part);
    limitFaults(part, holdsItself);
  });
  const variants = variantsOf(shape);
  const whenEmpty = hasType(variants, "null") ? null : undefined;
  const coerce = createCoercion(shape);
  const check = createCheck(schema);
  warmUp(check, shape);
  return {
    name,
    isOpen: isOpen(shape),
    takesText: hasType(variants, "string") || variants.some((variant) => !variant.type && variant.enum),
    takesFields: hasType(variants, "object"),
    // Other libraries do not say whether they keep the fields that they do not declare.
    takesFiles: !("_zod" in schema) || takesFiles(shape),
    check: (value, isTextual) => check(isTextual && isRecord(value) ? coerce(value) : (value ?? whenEmpty)),
  };
}

export function invalid(errors: FieldError[]): HttpResponse {
  const [first] = errors;
  const others = errors.length > MAX_LISTED_ERRORS ? `at least ${MAX_LISTED_ERRORS}` : errors.length - 1;
  const more = others ? ` (and ${others} more)` : "";
  return error({
    status: 400,
    type: "urn:problem:validation",
    title: "Validation Error",
    detail: first ? `${first.field}: ${first.message}${more}` : "The request is not valid",
    meta: { errors: errors.slice(0, MAX_LISTED_ERRORS) },
  });
}

/** Whether a body that its schema refused was in a format that the schema could never take. */
function isUnsupported(body: unknown, kind: MediaKind, part: Part): boolean {
  return body instanceof Uint8Array || (kind === "text" && body !== null && !part.takesText);
}

export function unsupportedType(contentType: string | undefined): HttpResponse {
  const detail = contentType ? `A body of type ${contentType} is not supported here` : "The body has no Content-Type";
  return error({ status: 415, detail });
}

/** The response for a body that the schema could never take, from its type and size alone. */
function refuseUnread(body: UnreadBody, contentType: string | undefined, part: Part): HttpResponse | undefined {
  const kind = mediaKind(contentType);
  if (part.isOpen || (kind !== "bytes" && (kind !== "text" || part.takesText))) return undefined;
  if (!part.takesFields || !isMultipart(contentType)) return unsupportedType(contentType);
  if (part.takesFiles || body.sizeBytes <= body.maxJsonBytes) return undefined;
  return error({ status: 413, detail: `This route takes no files, and a form may have ${body.maxJsonBytes} bytes` });
}

/** Call it at the top level of a guest: it does set-up that belongs before the snapshot. */
export function createValidator(contract: Contract): Validator {
  const parts = PARTS.flatMap((name) => (contract[name] ? preparePart(name, contract[name]) : []));

  const bodyPart = parts.find(({ name }) => name === "body");

  return (input, unread) => {
    const refusal = unread && bodyPart && refuseUnread(unread, input.contentType, bodyPart);
    if (refusal) return { refusal };
    const values: Input = {};
    let errors: FieldError[] | undefined;

    function checkFrom(index: number): Eventually<Checked> {
      const part = parts[index];
      if (!part) return errors ? { refusal: invalid(errors) } : values;
      const given = input[part.name];
      // To zod, bytes are an object with a field for each of them.
      if (given instanceof Uint8Array && !part.isOpen) return { refusal: unsupportedType(input.contentType) };
      const kind = part.name === "body" ? mediaKind(input.contentType) : "form";
      return andThen(part.check(given, kind !== "json" && kind !== "undeclared"), (result) => {
        if (!result.errors) values[part.name] = result.value;
        else if (isUnsupported(given, kind, part)) return { refusal: unsupportedType(input.contentType) };
        else errors = (errors ?? []).concat(result.errors.map((each) => ({ ...each, field: each.field || part.name })));
        return checkFrom(index + 1);
      });
    }
    return checkFrom(0);
  };
}

/**
 * Passes the body of a 2xx response through the contract's `response` schema, which drops what is not declared.
 * The returned function throws when the body does not fit: that is the handler's fault, not the caller's.
 */
export function createResponseFilter(contract: Contract): (response: HttpResponse) => Eventually<HttpResponse> {
  if (!contract.response) return (response) => response;
  const check = createCheck(contract.response);
  warmUp(check, shapeOf(contract.response));

  return function filter(response): Eventually<HttpResponse> {
    if (response.status >= 300 || response.status === 204) return response;
    if (isStream(response.body)) return collect(response).then(filter);
    return andThen(check(response.body), (result) => {
      if (!result.errors) return { ...response, body: result.value };
      const faults = result.errors.slice(0, 5).map(({ field, message }) => `${field || "body"}: ${message}`);
      throw new TypeError(`The response does not fit its schema: ${faults.join("; ")}`);
    });
  };
}
