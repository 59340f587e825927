/** Reads what a guest hands to the host. The guest owns its realm, so nothing that the SDK checked there is trusted. */

import { MAX_VALUE_BYTES } from "../../../sdk/capabilities/events.ts";
import type { LogLevel, LogRecord } from "../../../sdk/capabilities/log.ts";
import {
  findStepFault,
  MAX_FAILURE_CHARS,
  type StepFailure,
  type StepOptions,
} from "../../../sdk/capabilities/steps.ts";
import { toBytes } from "../../../sdk/http/body.ts";
import { type HeaderList, isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import { isFinalStatus } from "../../../sdk/http/status.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import type { GuestResponse, Question } from "../protocol.ts";
import type { Value } from "./engine/realm.ts";

const MAX_HEAD_CHARS = 64 * 1024;
/** Three clipped texts, with every character escaped. */
const MAX_RECORD_CHARS = 256 * 1024;
/** A result, whose JSON is escaped once more. */
const MAX_STEP_CHARS = 2 * MAX_VALUE_BYTES + MAX_HEAD_CHARS;

const LEVELS: unknown[] = ["debug", "info", "warn", "error"] satisfies LogLevel[];

function expect(condition: unknown, what: string): asserts condition {
  if (!condition) throw new TypeError(`The script gave the host ${what}`);
}

function readObject(json: Value, maxChars: number): Record<string, unknown> {
  expect(typeof json === "string" && json.startsWith("{"), "a malformed message");
  expect(json.length <= maxChars, `more than ${maxChars / 1024} KB of headers, path or log fields`);
  return JSON.parse(json);
}

/** A string that crossed as JSON. */
export function readText(json: Value): string {
  expect(typeof json === "string" && json.startsWith('"'), "a malformed text");
  return JSON.parse(json);
}

function readHeaders(headers: unknown): HeaderList {
  expect(Array.isArray(headers), "malformed headers");
  return headers.map((pair) => {
    const [name, value] = Array.isArray(pair) ? pair : [];
    expect(typeof name === "string" && isHeaderName(name), "an invalid header name");
    expect(typeof value === "string" && isHeaderValue(value), "an invalid header value");
    return [name.toLowerCase(), value];
  });
}

function readBody(body: Value): Uint8Array {
  expect(typeof body === "string" || typeof body === "object", "a malformed body");
  return body === "" ? NO_BYTES : toBytes(body);
}

export function readResponse(head: Value, payload: Value, maxBodyBytes: number): GuestResponse<Uint8Array> {
  const { status, headers } = readObject(head, MAX_HEAD_CHARS);
  expect(isFinalStatus(status), "an invalid status");
  const body = readBody(payload);
  expect(body.length <= maxBodyBytes, `a response of ${body.length} bytes, and the limit is ${maxBodyBytes}`);
  return { status, headers: readHeaders(headers), body };
}

export function readCall(head: Value, payload: Value): Question<"call"> {
  const { module, method, path, headers, timeoutMs } = readObject(head, MAX_HEAD_CHARS);
  expect(typeof module === "string" && typeof path === "string", "a malformed call");
  expect(typeof method === "string" && isHeaderName(method), "an invalid method");
  expect(timeoutMs === undefined || (typeof timeoutMs === "number" && timeoutMs > 0), "an invalid timeout");
  return { module, request: { method, path, headers: readHeaders(headers), body: readBody(payload) }, timeoutMs };
}

export function readEmission(event: Value, payload: Value): Question<"emit"> {
  expect(typeof payload === "string" && payload.length <= MAX_VALUE_BYTES, "a malformed payload");
  return { event: readText(event), payload };
}

function readFailure(failure: unknown): StepFailure {
  const { name, message, code, stack } = (failure ?? {}) as Record<string, unknown>;
  const read = (text: unknown): string | undefined =>
    typeof text === "string" ? text.slice(0, MAX_FAILURE_CHARS) : undefined;
  return { name: read(name) ?? "Error", message: read(message) ?? "", code: read(code), stack: read(stack) };
}

export function readStep(json: Value): Question<"step"> {
  const { verb, name: written, result, failure, ...rest } = readObject(json, MAX_STEP_CHARS);
  if (verb === "history" || verb === "pause") return { verb };
  const { retries, backoffMs }: StepOptions = rest;
  expect(!findStepFault(written, { retries, backoffMs }), "a malformed step");
  const name = written as string;
  if (verb === "begin" || verb === "begun" || verb === "uncaught") return { verb, name };
  if (verb === "fail") return { verb, name, failure: readFailure(failure), retries, backoffMs };
  expect(verb === "finish" && typeof result === "string", "a malformed step");
  return { verb, name, result };
}

export function readLogRecord(json: Value): LogRecord {
  const { level, message, fields, stack } = readObject(json, MAX_RECORD_CHARS);
  expect(LEVELS.includes(level) && typeof message === "string", "a malformed log record");
  const optional = (text: unknown): string | undefined => (typeof text === "string" ? text : undefined);
  return { level: level as LogLevel, message, fields: optional(fields), stack: optional(stack) };
}
