import type { EventExtras, GuestEvent } from "../../../sdk/capabilities/job.ts";
import { MAX_FORM_CHARS, MAX_FORM_PAIRS } from "../../../sdk/capabilities/web.ts";
import { isMeantAsJson, OPENS_JSON, type Payload, parseForm } from "../../../sdk/http/body.ts";
import { findHeader } from "../../../sdk/http/headers.ts";
import { findJsonFault } from "../../../sdk/http/json.ts";
import { mediaKind, readText } from "../../../sdk/http/media.ts";
import type { JsonShape } from "../../../sdk/http/unread.ts";
import { readHeaders, splitTarget } from "../../../sdk/routing/request.ts";
import { type Answer, DONE, type Message } from "../../../sdk/runtime/channel.ts";
import { type Fault, guestErrorCode, scriptError } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { MAX_HEADER_BYTES } from "../../invoke/response.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import { shapeOf, toPayload } from "../bodies.ts";
import { bytes, expect, headerList, number, sizeOfHeaders, text } from "../checks.ts";
import type { Capability } from "../index.ts";

function refuseForm(text: string): Fault | undefined {
  if (text.length <= MAX_FORM_CHARS && text.split("&", MAX_FORM_PAIRS + 1).length <= MAX_FORM_PAIRS) return undefined;
  return { code: "PAYLOAD_TOO_LARGE", detail: `A form may have ${MAX_FORM_CHARS} bytes and ${MAX_FORM_PAIRS} fields.` };
}

/** Refuses a request whose body is too large to parse or, if it is meant as JSON, malformed. */
function refuseBody(contentType: string | undefined, payload: Payload, maxJsonBytes: number): Fault | undefined {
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

interface Examined {
  payload: Payload;
  shape: JsonShape | null;
  refusal: Fault | undefined;
}

function examine(contentType: string | undefined, body: Uint8Array, maxJsonBytes: number): Examined {
  const payload = toPayload(contentType, body);
  const shape = body.length > maxJsonBytes ? null : shapeOf(mediaKind(contentType), payload);
  return { payload, shape, refusal: shape ? undefined : refuseBody(contentType, payload, maxJsonBytes) };
}

/** A body up to this size costs less to hand over unasked than a question does. */
const SMALL_BODY_BYTES = 4096;

function readEvent({ request, caller, guest: { maxJsonBytes, isolation } }: ThreadJob): Message<GuestEvent> {
  if (!request) return { value: null, body: "" };
  const [path, search] = splitTarget(request.path);
  const extras: EventExtras = {};
  if (caller.user) extras.user = caller.user;
  if (caller.tenant !== null) extras.tenant = caller.tenant;
  if (search) Object.assign(extras, { search, query: parseForm(search) });
  if (isolation === "shared") extras.headers = readHeaders(request.headers);

  let payload: Payload = "";
  const sent = request.body as Uint8Array;
  if (sent.length > 0) {
    const contentType = findHeader(request.headers, "content-type");
    const small = sent.length <= SMALL_BODY_BYTES ? examine(contentType, sent, maxJsonBytes) : undefined;
    extras.body = { sizeBytes: sent.length, maxJsonBytes, contentType, shape: small?.shape };
    if (isolation === "shared") extras.body.mayOutliveJob = true;
    if (small && !small.refusal) payload = small.payload;
  }
  const event: GuestEvent = [request.method, path, caller.requestId, caller.clientIp, Date.now()];
  if (Object.keys(extras).length > 0) event.push(extras);
  return { value: event, body: payload };
}

function readRequest(job: ThreadJob, part: string): Answer {
  const { request, guest } = job;
  expect(request?.body instanceof Uint8Array, "a question about a request that it does not have");
  if (part === "headers") return { value: readHeaders(request.headers), body: "" };
  if (part === "bytes") return { value: null, body: request.body };
  const contentType = findHeader(request.headers, "content-type");
  if (part === "payload") return { value: null, body: toPayload(contentType, request.body) };
  const { shape, refusal } = examine(contentType, request.body, guest.maxJsonBytes);
  if (!refusal || part !== "checked") return { value: shape, body: "" };
  job.settle(refusal);
  return refusal;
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
    if (typeof value === "string") return value === "event" ? readEvent(job) : readRequest(job, value);
    expect(Array.isArray(value), "a malformed message");
    const [first, second, question] = value;
    if (first === "fail") job.settle(job.relayable?.get(question) ?? scriptError(text(second)));
    else job.settle(withinLimits({ status: number(first), headers: headerList(second), body: bytes(body) }, job));
    return DONE;
  },
};
