import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import { findHeader, type HeaderList } from "../../sdk/http/headers.ts";
import { mediaKind, readText } from "../../sdk/http/media.ts";
import type { Fault } from "./fault.ts";
import { isJson, jsonDepth } from "./text.ts";

/** V8 parses JSON of any depth, but cannot write it out again, as the management API must. */
const MAX_DEPTH = 100;

/** A response's body as JSON: text as a string, and null for no body or a binary one. */
export function bodyAsJson(headers: HeaderList, body: Uint8Array): string {
  const contentType = findHeader(headers, "content-type");
  const kind = mediaKind(contentType);
  const text = body.length === 0 || kind === "bytes" ? undefined : readText(body, contentType);
  if (text === undefined) return "null";
  return kind !== "text" && isJson(text) ? text : JSON.stringify(text);
}

function tooLarge(what: string, limit: string): Fault {
  return { code: "PAYLOAD_TOO_LARGE", detail: `${what} may have ${limit}.` };
}

/** Why a payload, an input or a result cannot be stored. `what` begins the sentence. */
export function refuseValue(what: string, json: string): Fault | undefined {
  if (Buffer.byteLength(json) > MAX_VALUE_BYTES) return tooLarge(what, `${MAX_VALUE_BYTES} bytes of JSON`);
  if (!isJson(json)) return { code: "BAD_REQUEST", detail: `${what} must be JSON.` };
  return jsonDepth(json) > MAX_DEPTH ? tooLarge(what, `${MAX_DEPTH} levels of nesting`) : undefined;
}

/** A value from a client, as it is stored. */
export function encodeInput(value: unknown, what = "A run's input"): string | Fault {
  try {
    const json = JSON.stringify(value);
    return json === undefined ? "" : (refuseValue(what, json) ?? json);
  } catch (thrown) {
    if (thrown instanceof RangeError) return tooLarge(what, `${MAX_DEPTH} levels of nesting`);
    throw thrown;
  }
}
