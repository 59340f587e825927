/** Bodies on their way into a script. */
import { isUtf8 } from "node:buffer";
import { MAX_FORM_CHARS, MAX_FORM_PAIRS } from "../../../sdk/capabilities/web.ts";
import { isMeantAsJson, OPENS_JSON, type Payload } from "../../../sdk/http/body.ts";
import { findHeader, type HeaderList } from "../../../sdk/http/headers.ts";
import { findJsonFault } from "../../../sdk/http/json.ts";
import { charsetOf, mediaKind, readText } from "../../../sdk/http/media.ts";
import type { Fault } from "../../core/fault.ts";

const BYTE_ORDER_MARK = "\ufeff";

/** Plain UTF-8 is decoded here, where that is fast. All else stays bytes, so that it can leave again as it came. */
export function toPayload(headers: HeaderList, body: Uint8Array): Payload {
  if (body.length === 0) return "";
  const contentType = findHeader(headers, "content-type");
  if (mediaKind(contentType) === "bytes" || charsetOf(body, contentType).toLowerCase() !== "utf-8") return body;
  if (body.includes(0) || !isUtf8(body)) return body;
  const text = Buffer.from(body.buffer, body.byteOffset, body.length).toString();
  return text.startsWith(BYTE_ORDER_MARK) ? body : text;
}

function refuseForm(text: string): Fault | undefined {
  if (text.length <= MAX_FORM_CHARS && text.split("&", MAX_FORM_PAIRS + 1).length <= MAX_FORM_PAIRS) return undefined;
  return { code: "PAYLOAD_TOO_LARGE", detail: `A form may have ${MAX_FORM_CHARS} bytes and ${MAX_FORM_PAIRS} fields.` };
}

/** Refuses a request whose body is too large to parse or, if it is meant as JSON, malformed. */
export function refuseBody(headers: HeaderList, payload: Payload, maxJsonBytes: number): Fault | undefined {
  const contentType = findHeader(headers, "content-type");
  const kind = mediaKind(contentType);
  if (payload.length === 0 || kind === "bytes" || kind === "text") return undefined;
  const text = typeof payload === "string" ? payload : readText(payload, contentType);
  if (kind !== "json" && !OPENS_JSON.test(text ?? "")) return kind === "form" ? refuseForm(text ?? "") : undefined;
  if (Buffer.byteLength(payload) > maxJsonBytes) {
    return { code: "PAYLOAD_TOO_LARGE", detail: `A JSON body may have ${maxJsonBytes} bytes at most.` };
  }
  if (!isMeantAsJson(kind, text ?? "")) return undefined;
  const fault = text === undefined ? "it is not text in UTF-8 or UTF-16" : findJsonFault(text);
  return fault === undefined ? undefined : { code: "BAD_REQUEST", detail: `The body is not valid JSON: ${fault}.` };
}
