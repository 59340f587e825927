/** Bodies on their way into a guest. The host decodes and checks them, since it runs V8 and the guest an interpreter. */
import { isUtf8 } from "node:buffer";
import { isMeantAsJson, OPENS_JSON, type Payload } from "../../sdk/http/body.ts";
import { MAX_JSON_DEPTH } from "../../sdk/http/json.ts";
import { charsetOf, type MediaKind, mediaKind } from "../../sdk/http/media.ts";
import { isResponse } from "../../sdk/http/outcome.ts";
import type { JsonShape } from "../../sdk/http/unread.ts";
import { asBuffer } from "../core/bytes.ts";
import { jsonDepth } from "../core/text.ts";

/** Plain UTF-8 becomes text. All else stays bytes, to leave again as it came. */
export function toPayload(contentType: string | undefined, body: Uint8Array): Payload {
  if (body.length === 0) return "";
  if (mediaKind(contentType) === "bytes" || charsetOf(body, contentType).toLowerCase() !== "utf-8") return body;
  const buffer = asBuffer(body);
  if (buffer.includes(0) || !isUtf8(buffer)) return body;
  const decoded = buffer.toString();
  return decoded.startsWith("\ufeff") ? body : decoded;
}

/** Undefined for a text that is not JSON, or that nests too deep. */
export function parseSoundJson(text: string): unknown {
  if (text.length > 2 * MAX_JSON_DEPTH && jsonDepth(text) > MAX_JSON_DEPTH) return undefined;
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Null unless the guest may leave the body unread. It must parse one that has a `then`, or that would pass for a
 * response, since the SDK looks for those in every value.
 */
export function shapeOf(kind: MediaKind, payload: Payload, maxJsonBytes: number): JsonShape | null {
  if (typeof payload !== "string" || payload.length > maxJsonBytes || !OPENS_JSON.test(payload)) return null;
  const parsed = isMeantAsJson(kind, payload) || kind === "undeclared" ? parseSoundJson(payload) : undefined;
  if (Array.isArray(parsed)) return "array";
  return parsed && !Object.hasOwn(parsed, "then") && !isResponse(parsed) ? "object" : null;
}
