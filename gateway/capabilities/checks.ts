/** For reading what a guest sent. Only a guest that has tampered with its SDK fails these, and it is stopped. */
import type { Payload } from "../../sdk/http/body.ts";
import { findHeader, type HeaderList, unpackHeaders } from "../../sdk/http/headers.ts";
import { MAX_WAIT_MS, type When } from "../../sdk/runtime/duration.ts";
import { NO_BYTES } from "../core/bytes.ts";
import type { PipeRef } from "../sandbox/protocol.ts";

export function expect(condition: unknown, what: string): asserts condition {
  if (!condition) throw new TypeError(`The guest gave the host ${what}`);
}

export function fieldsOf(value: unknown): Record<string, unknown> {
  expect(typeof value === "object" && value !== null, "a malformed message");
  return value as Record<string, unknown>;
}

/** A lone surrogate has no UTF-8, and becomes U+FFFD. */
export function text(value: unknown): string {
  expect(typeof value === "string", "something else where text belongs");
  return value.toWellFormed();
}

export function number(value: unknown): number {
  expect(typeof value === "number" && Number.isFinite(value), "something else where a number belongs");
  return value;
}

export function list<Item>(value: unknown, read: (item: unknown) => Item): Item[] {
  expect(Array.isArray(value), "something else where a list belongs");
  return value.map((item) => read(item));
}

export function optional<Value>(value: unknown, read: (value: unknown) => Value): Value | undefined {
  return value === undefined || value === null ? undefined : read(value);
}

/** A guest's clock and the host's may differ a little, so the bound is not exact. */
export function when(value: unknown): When {
  const { ms, at } = fieldsOf(value);
  const read = at === undefined ? { ms: number(ms) } : { at: number(at) };
  expect((read.ms ?? read.at - Date.now()) <= MAX_WAIT_MS * 1.01 && (read.ms ?? 0) >= 0, "a wait that is out of range");
  return read as When;
}

/** Checks only their shape. Whether HTTP can carry them is for whoever sends them to say. */
export function headerList(value: unknown): HeaderList {
  return list(unpackHeaders(value), (pair) => [text(fieldsOf(pair)[0]).toLowerCase(), text(fieldsOf(pair)[1])]);
}

export function sizeOfHeaders(headers: HeaderList): number {
  return headers.reduce((size, [name, value]) => size + name.length + value.length + 4, 0);
}

export function bytes(body: Payload): Uint8Array {
  if (typeof body !== "string") return body;
  return body === "" ? NO_BYTES : Buffer.from(body);
}

/** A body that the guest goes on to write through the capability `streams`. It is held to its `Content-Length`. */
export function writtenBody(stream: number, headers: HeaderList): PipeRef {
  expect(stream % 2 === 1, "a malformed number for a stream");
  const declared = findHeader(headers, "content-length") ?? "";
  return { pipe: stream, written: { lengthBytes: /^\d+$/.test(declared) ? Number(declared) : undefined } };
}
