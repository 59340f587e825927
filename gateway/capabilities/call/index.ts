import type { PackedReply } from "../../../sdk/capabilities/call.ts";
import { findHeader, groupPairs, isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import { mediaKind } from "../../../sdk/http/media.ts";
import type { ResponseHead } from "../../../sdk/http/wire.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { isFault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { checkResponse, isSound } from "../../invoke/response.ts";
import type { Answer } from "../../sandbox/protocol.ts";
import { type CallPlan, findPermit } from "../../sandbox/thread/direct-call.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import { shapeOf, toPayload } from "../bodies.ts";
import { bytes, expect, fieldsOf, headerList, number, optional, sizeOfHeaders, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import { type CheckedCall, toRequest } from "./request.ts";

/** A coarse bound on a call's name, path and headers. The handler applies the real one, and traces its refusal. */
const MAX_HEAD_CHARS = 64 * 1024;

/** A response that is flawed, or that a breaker must hear of first, goes by way of the HTTP thread. */
function toAnswer(response: GuestResponse<Uint8Array>): Answer | undefined {
  const checked = checkResponse(response, "module");
  return isSound(checked)
    ? { value: { status: checked.status, headers: checked.headers }, body: response.body }
    : undefined;
}

/** Undefined unless the call has a permit, and nothing about this one call would have it refused. */
function planDirectCall(call: CheckedCall, body: Uint8Array, job: ThreadJob): CallPlan | undefined {
  const { caller, guest } = job;
  const permit = findPermit(job, call.module, call.count);
  if (!permit || permit.hook) return undefined;
  if (!permit.scopes.every((scope) => caller.user?.scopes.includes(scope))) return undefined;
  const request = toRequest(call, body, guest.maxBodyBytes);
  const timeoutMs = call.timeoutMs ?? Number.POSITIVE_INFINITY;
  return isFault(request) ? undefined : { permit, request, timeoutMs, caller, toAnswer };
}

export function packReply({
  value: { status, headers },
  body,
}: Message<ResponseHead, Uint8Array>): Message<PackedReply> {
  const contentType = findHeader(headers, "content-type");
  const [kind, payload] = [mediaKind(contentType), toPayload(contentType, body)];
  const isText = kind === "text" && typeof payload === "string" && payload !== "";
  const shape = isText ? "text" : shapeOf(kind, payload);
  const reply: PackedReply = shape ? [status, groupPairs(headers), shape] : [status, groupPairs(headers)];
  return { value: reply, body: payload };
}

export const capability: Capability = {
  check({ value, body: payload }, job) {
    const fields = fieldsOf(value);
    const [module, method, path] = [text(fields[0]), text(fields[1]), text(fields[2])];
    const headers = headerList(fields[3] ?? []);
    const timeoutMs = optional(fields[4], number);
    if (module.length + method.length + path.length + sizeOfHeaders(headers) > MAX_HEAD_CHARS) {
      return { code: "PAYLOAD_TOO_LARGE", detail: "A call's name, path and headers are too long." };
    }
    const isSendable = headers.every(([name, each]) => isHeaderName(name) && isHeaderValue(each));
    expect(isSendable && isHeaderName(method), "a method or a header that HTTP cannot carry");
    const checked = { module, method, path, headers, timeoutMs, count: ++job.callsMade };
    const body = bytes(payload);
    return { value: checked, body, call: planDirectCall(checked, body, job) };
  },
  encode: packReply,
  // The caller did find what it asked for, so this is no 404 of its own.
  uncaught: (fault) => (fault.code === "MODULE_NOT_FOUND" ? { ...fault, status: 502 } : fault),
  open: async (parts) => (await import("./handler.ts")).callHandler(parts),
};
