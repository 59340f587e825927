/** A step's result and its error, as they are stored and as a later attempt gets them back. */
import { CallError, type CallErrorCode } from "../capabilities/call.ts";
import { MAX_VALUE_BYTES } from "../capabilities/events.ts";
import { FetchError } from "../capabilities/fetch.ts";
import { isBinary, toBytes } from "../http/body.ts";
import { setOwn } from "../http/headers.ts";
import { earlyResponse } from "../http/outcome.ts";
import { isError } from "../web/summary.ts";
import { bytesOf, tagOf } from "../web/webidl.ts";
import { MAX_FAILURE_CHARS, type StepFailure } from "./step-protocol.ts";

/**
 * Begins a result that holds bytes, or that would begin so by itself: `{ "mik:bytes": kinds, value }`. In `value`, bytes are
 * base64. `kinds` names the class of each, by its place among all the strings there.
 */
const WITH_BYTES = '{"mik:bytes":';
const CHARACTERS_AT_ONCE = 4096;

function toBase64(bytes: Uint8Array): string {
  let latin1 = "";
  for (let at = 0; at < bytes.length; at += CHARACTERS_AT_ONCE) {
    latin1 += String.fromCharCode(...bytes.subarray(at, at + CHARACTERS_AT_ONCE));
  }
  return btoa(latin1);
}

function fromBase64(base64: string, kind: string): unknown {
  const latin1 = atob(base64);
  const bytes = new Uint8Array(latin1.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = latin1.charCodeAt(at);
  return kind === "ArrayBuffer" ? bytes.buffer : new (Reflect.get(globalThis, kind))(bytes.buffer);
}

/** "" stands for `undefined`. */
export function stringifyResult(result: unknown): string {
  const kinds: Record<number, string> = {};
  let strings = 0;
  function replace(this: Record<string, unknown>, name: string, value: unknown): unknown {
    if (typeof value === "string" || value instanceof String) strings++;
    // A `Buffer` has been through its `toJSON` by now.
    else if (typeof value === "object" && isBinary(this[name])) {
      kinds[strings++] = tagOf(this[name]);
      return toBase64(bytesOf(this[name]));
    }
    return value;
  }
  const json = JSON.stringify(result, replace) ?? "";
  const isPlain = Object.keys(kinds).length === 0 && !json.startsWith(WITH_BYTES);
  return isPlain ? json : `${WITH_BYTES}${JSON.stringify(kinds)},"value":${json}}`;
}

export function encodeResult(name: string, result: unknown): string {
  const json = stringifyResult(result);
  // A character takes three bytes at most, so a short text need not be encoded.
  if (json.length * 3 <= MAX_VALUE_BYTES || toBytes(json).length <= MAX_VALUE_BYTES) return json;
  throw new RangeError(`The result of the step "${name}" has more than ${MAX_VALUE_BYTES} bytes of JSON`);
}

export function decodeResult(json: string): unknown {
  if (json === "") return undefined;
  const [, listed, inner] =
    (json.startsWith(WITH_BYTES) && /^[^:]+:[^:]+:(\{[^}]*\}),"value":(.*)\}$/s.exec(json)) || [];
  if (!listed || !inner) return JSON.parse(json);
  const kinds = JSON.parse(listed);
  let strings = 0;
  return JSON.parse(inner, (_, value) => {
    const kind = typeof value === "string" && kinds[strings++];
    return kind ? fromBase64(value, kind) : value;
  });
}

/** What a page's `validate` has returned, as JSON. Throws for what JSON would make look like no fault at all. */
export function encodeVerdict(returned: unknown): string {
  return JSON.stringify(returned ?? null, (_, value) => {
    if (isError(value)) throw value;
    const tag = value === undefined || value === null ? "Object" : tagOf(Object(value));
    if (/^(Object|Array|String|Boolean)$/.test(tag) || value === 0) return value;
    throw new TypeError(`validate() cannot return a ${tag}. Return nothing, a message, or { [field]: message }`);
  });
}

/** The JSON of an error's other members. Where they do not all fit, the smallest are kept. */
function membersOf(thrown: object): string | undefined {
  const written: string[] = [];
  for (const name of new Set([...Object.keys(thrown), "status", "statusCode", "code"])) {
    try {
      const value = Reflect.get(thrown, name);
      const isStoredApart = /^(name|message|stack)$/.test(name)
        ? isError(thrown)
        : name === "code" && typeof value === "string";
      const json = isStoredApart ? undefined : JSON.stringify(value);
      if (json !== undefined) written.push(`${JSON.stringify(name)}:${json}`);
    } catch {
      // It holds a cycle, or its getter threw.
    }
  }
  const bySize = written.toSorted((a, b) => a.length - b.length);
  let room = MAX_FAILURE_CHARS - 1;
  const fitting = new Set<string>();
  for (const member of bySize) {
    room -= member.length + 1;
    if (room >= 0) fitting.add(member);
  }
  return fitting.size > 0 ? `{${written.filter((member) => fitting.has(member))}}` : undefined;
}

export function toFailure(thrown: unknown): StepFailure {
  const clip = (text: unknown): string => String(text).slice(0, MAX_FAILURE_CHARS);
  const status = earlyResponse(thrown)?.status;
  if (status) return { name: "Error", message: `The step ended the script with the status ${status}.` };
  if (typeof thrown !== "object" || thrown === null) return { name: "Error", message: clip(thrown) };
  const { name, message, code, stack = "" } = thrown as Error & { code?: unknown };
  const rest = { code: typeof code === "string" ? clip(code) : undefined, members: membersOf(thrown) };
  if (!isError(thrown)) return { name: "Error", message: "An object", ...rest };
  return { name: clip(name), message: clip(message), stack: clip(stack), ...rest };
}

const BUILT_IN_ERRORS = [RangeError, ReferenceError, SyntaxError, TypeError, URIError];

export function toError({ name, message, code, members = "{}" }: StepFailure): Error {
  let error: Error = new (BUILT_IN_ERRORS.find((type) => type.name === name) ?? Error)(message);
  if (name === "CallError") error = new CallError(code as CallErrorCode, message);
  if (name === "FetchError") error = new FetchError(code as string, message);
  Object.assign(error, error.name !== name && { name }, code !== undefined && { code });
  for (const [member, value] of Object.entries(JSON.parse(members))) setOwn(error as never, member, value);
  return error;
}
