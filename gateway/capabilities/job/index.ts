import type { EventExtras, GuestEvent } from "../../../sdk/capabilities/job.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import { readForm } from "../../../sdk/http/form.ts";
import { findHeader } from "../../../sdk/http/headers.ts";
import { readHeaders, splitTarget } from "../../../sdk/routing/parsed-request.ts";
import { type Answer, DONE, type Message } from "../../../sdk/runtime/channel.ts";
import { asBuffer } from "../../core/bytes.ts";
import { type Fault, guestErrorCode, isFault, scriptError } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { MAX_HEADER_BYTES } from "../../invoke/response.ts";
import type { SocketEvent } from "../../sandbox/protocol.ts";
import { setReading } from "../../sandbox/thread/input.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import type { JobRequest } from "../../sandbox/thread/request.ts";
import { shapeOf, toPayload } from "../bodies.ts";
import { bytes, expect, headerList, number, optional, sizeOfHeaders, text, writtenBody } from "../checks.ts";
import type { Capability } from "../index.ts";
import { hasCostlyNumbers } from "../web/numbers.ts";
import { codingOf, contentOf, examine, maxContentBytes } from "./body.ts";

/** A body up to this size costs less to hand over unasked than a question does. */
const SMALL_BODY_BYTES = 4096;

/** A name or an address, and a port. Anything more could change what the URL's path is. */
const HOST = /^(?:[\w.-]{1,253}|\[[\da-f:.]{2,45}\])(?::\d{1,5})?$/i;
/** A path that the URL parser leaves as it is. */
const PLAIN_TARGET = /^(?:\/(?![.%])[\w.~%!$&()*+,;=:@-]*)+(?:\?[\w.~%!$&()*+,;=:@/?[\]-]*)?$/;

function urlOf({ path, headers, arrival }: JobRequest): string {
  const host = findHeader(headers, "host") ?? "";
  const target = path.startsWith("/") ? path : `/${path}`;
  const origin = `${arrival?.isSecure ? "https" : "http"}://${HOST.test(host) && URL.canParse(`http://${host}`) ? host.toLowerCase() : "localhost"}`;
  return PLAIN_TARGET.test(target) ? origin + target : new URL(origin + target).href;
}

/** Text goes in the event's JSON, which can hold any character. */
function readSocketEvent({ id, state, body, isBinary, closed }: SocketEvent): [EventExtras["socket"], Payload] {
  if (closed || isBinary) return [{ id, state, closed }, body];
  const text = asBuffer(body).toString();
  return [{ id, state, text, shape: shapeOf("undeclared", text) }, ""];
}

function readEvent(job: ThreadJob): Message<GuestEvent> {
  const { request, caller } = job;
  const { maxJsonBytes, isolation } = job.guest;
  if (!request) return { value: null, body: "" };
  const [path, search] = splitTarget(request.path);
  const extras: EventExtras = {};
  if (request.isRun) extras.isRun = true;
  if (caller.user) extras.user = caller.user;
  if (caller.tenant !== null) extras.tenant = caller.tenant;
  if (request.arrival?.params) extras.params = request.arrival.params;
  if (search) Object.assign(extras, { search, query: readForm(search) });
  if (isolation === "shared") extras.headers = readHeaders(request.headers);

  let payload: Payload = "";
  const { headers, body: sent } = request;
  if (request.socket) [extras.socket, payload] = readSocketEvent(request.socket);
  else if (!(sent instanceof Uint8Array)) {
    const coding = codingOf(headers, findHeader(headers, "content-type"));
    extras.body = { sizeBytes: 0, maxJsonBytes, coding, stream: sent.pipe };
  } else if (sent.length > 0) {
    const content = contentOf(job, headers, sent);
    const { contentType, coding, flaw } = content;
    const sizeBytes = flaw === "too large" ? maxContentBytes(contentType, job) + 1 : content.bytes.length;
    const small = sizeBytes <= SMALL_BODY_BYTES && !coding ? examine(content, job) : undefined;
    extras.body = { sizeBytes, maxJsonBytes, contentType, coding, shape: small?.shape };
    if (isolation === "shared") extras.body.mayOutliveJob = true;
    // The guest parses what comes along with no further help.
    if (small && !small.refusal && !(small.shape && hasCostlyNumbers(small.payload as string))) payload = small.payload;
  }
  const event: GuestEvent = [request.method, path, caller.requestId, caller.clientIp, Date.now()];
  if (Object.keys(extras).length > 0) event.push(extras);
  return { value: event, body: payload };
}

function sentBody({ request }: ThreadJob): Uint8Array {
  expect(request?.body instanceof Uint8Array, "a question about a body that it does not have");
  return request.body;
}

function readRequest(job: ThreadJob, part: string): Answer {
  const { request } = job;
  expect(request, "a question about a request that it does not have");
  if (part === "reading" || part === "read") {
    setReading(job, part === "reading");
    return DONE;
  }
  if (part === "headers") return { value: readHeaders(request.headers), body: "" };
  if (part === "url") return { value: urlOf(request), body: "" };
  if (part === "bytes") return { value: null, body: sentBody(job) };
  const content = contentOf(job, request.headers, sentBody(job));
  if (part === "content") return { value: null, body: content.bytes };
  if (part === "payload") return { value: null, body: toPayload(content.contentType, content.bytes) };
  const { shape, refusal, jsonFault = "" } = examine(content, job);
  if (!refusal || part !== "checked") return { value: shape, body: jsonFault };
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

/** The job goes on. */
function respondEarly(job: ThreadJob, head: GuestResponse<Uint8Array>, stream: number | undefined): void {
  const response = withinLimits(head, job);
  if (isFault(response)) job.settle(response);
  else job.respondEarly(stream === undefined ? response : { ...response, body: writtenBody(stream, response.headers) });
}

function toResponse(status: unknown, headers: unknown, body: Payload): GuestResponse<Uint8Array> {
  return { status: number(status), headers: headerList(headers), body: bytes(body) };
}

export const capability: Capability = {
  inline({ value, body }, job) {
    if (value === "end") job.settle(undefined);
    else if (value === "goesOn") job.goOn();
    else if (typeof value === "string") return value === "event" ? readEvent(job) : readRequest(job, value);
    else {
      expect(Array.isArray(value), "a malformed message");
      const [first, second, third, stream] = value;
      if (first === "part")
        return { value: null, body: sentBody(job).subarray(number(second), second + number(third)) };
      if (first === "fail") job.settle(job.relayable?.get(third) ?? scriptError(text(second)));
      else if (first === "withdraw") job.withdraw(number(second));
      else if (first === "respond") respondEarly(job, toResponse(second, third, body), optional(stream, number));
      else job.settle(withinLimits(toResponse(first, second, body), job));
    }
    return DONE;
  },
};
