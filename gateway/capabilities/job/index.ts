import type { GuestEvent } from "../../../sdk/capabilities/job.ts";
import { MAX_FORM_CHARS, MAX_FORM_PAIRS } from "../../../sdk/capabilities/web.ts";
import { isMeantAsJson, OPENS_JSON, type Payload } from "../../../sdk/http/body.ts";
import { findHeader, type HeaderList } from "../../../sdk/http/headers.ts";
import { findJsonFault } from "../../../sdk/http/json.ts";
import { mediaKind, readText } from "../../../sdk/http/media.ts";
import { parseRequest } from "../../../sdk/routing/request.ts";
import { type Answer, DONE, type Message } from "../../../sdk/runtime/channel.ts";
import { type Fault, guestErrorCode, scriptError } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { MAX_HEADER_BYTES } from "../../invoke/response.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import { bytes, expect, fieldsOf, headerList, number, sizeOfHeaders, text, toPayload } from "../checks.ts";
import type { Capability } from "../index.ts";

function refuseForm(text: string): Fault | undefined {
  if (text.length <= MAX_FORM_CHARS && text.split("&", MAX_FORM_PAIRS + 1).length <= MAX_FORM_PAIRS) return undefined;
  return { code: "PAYLOAD_TOO_LARGE", detail: `A form may have ${MAX_FORM_CHARS} bytes and ${MAX_FORM_PAIRS} fields.` };
}

/** Refuses a request whose body is too large to parse or, if it is meant as JSON, malformed. */
function refuseBody(headers: HeaderList, payload: Payload, maxJsonBytes: number): Fault | undefined {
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

/** A body up to this size costs less to hand over unasked than a question does. */
const SMALL_BODY_BYTES = 4096;

function readEvent({ type, request, caller, guest: { maxJsonBytes } }: ThreadJob): Message<GuestEvent> {
  if (!request || type === "describe") return { value: { type: "describe" }, body: "" };
  const sent = request.body as Uint8Array;
  const parsed = parseRequest(request, caller, sent.length > 0 ? { sizeBytes: sent.length, maxJsonBytes } : undefined);
  const small = sent.length <= SMALL_BODY_BYTES ? toPayload(request.headers, sent) : "";
  return { value: { type, ...parsed }, body: small && refuseBody(request.headers, small, maxJsonBytes) ? "" : small };
}

function readBody(job: ThreadJob, as: unknown): Answer {
  const { request, guest } = job;
  expect(request?.body instanceof Uint8Array, "a question about a body that it does not have");
  const body = as === "bytes" ? request.body : toPayload(request.headers, request.body);
  const refusal = as === "checked" ? refuseBody(request.headers, body, guest.maxJsonBytes) : undefined;
  if (refusal) job.settle(refusal);
  return refusal ?? { value: null, body };
}

/** The invoker checks every guest's response. Only what is too large to send there is stopped here. */
function withinLimits(response: GuestResponse<Uint8Array>, { guest }: ThreadJob): GuestResponse<Uint8Array> | Fault {
  const { kind, maxBodyBytes } = guest;
  const tooMuch = (what: string): Fault => ({
    code: guestErrorCode(kind),
    detail: `The ${kind} responded with more than ${what}.`,
  });
  if (sizeOfHeaders(response.headers) > MAX_HEADER_BYTES) return tooMuch(`${MAX_HEADER_BYTES / 1024} KB of headers`);
  return response.body.length > maxBodyBytes ? tooMuch("max_body_size_mb") : response;
}

export const capability: Capability = {
  inline({ value, body }, job) {
    const { verb, as, status, headers, cause, question } = fieldsOf(value);
    if (verb === "event") return readEvent(job);
    if (verb === "body") return readBody(job, as);
    if (verb === "fail") job.settle(job.relayable?.get(question as number) ?? scriptError(text(cause)));
    else job.settle(withinLimits({ status: number(status), headers: headerList(headers), body: bytes(body) }, job));
    return DONE;
  },
};
