import { type Caller, isCallerHeader } from "../../../sdk/http/caller.ts";
import { findHeader, isHeaderName, isHeaderValue } from "../../../sdk/http/headers.ts";
import { type BodyStream, collectBody } from "../../core/body.ts";
import { now } from "../../core/clock.ts";
import { type Fault, isFault, PAST_DEADLINE, statusOf } from "../../core/fault.ts";
import { withoutHopByHop } from "../../core/hop-by-hop.ts";
import { problemResponse } from "../../core/problem.ts";
import type { OperationHandler } from "../../invoke/operation.ts";
import { type CallContext, guestNotFound, type Request, type Target } from "../../invoke/target.ts";
import type { Outcome } from "../../sandbox/pool/ticket.ts";
import type { GuestRequest } from "../../sandbox/protocol.ts";
import type { Metrics } from "../../telemetry/metrics.ts";

/** As much as the gateway takes from an HTTP client. */
const MAX_HEAD_BYTES = 16 * 1024;

export interface CallParts {
  /** For the platform's scripts. A tenant's ask their owner. */
  findModule(name: string): Target | undefined;
  call(target: Target, request: Request, context: CallContext): Promise<Outcome>;
  metrics: Metrics;
  maxBodyBytes: number;
}

/** `host.call`: the module is reached through the same guards as from HTTP, with the script's caller and deadline. */
export function callOperation({ findModule, call, metrics, maxBodyBytes }: CallParts): OperationHandler<"call"> {
  return async ({ module, request, timeoutMs }, asking, script) => {
    const { cancellation } = asking;
    const span = script.spans.parentOf(asking);
    /** A call that never reaches the invoker still shows in the trace. */
    function refuse(fault: Fault): Fault {
      const refused = span.child("module", module.slice(0, 100));
      refused.end(statusOf(fault), fault.code);
      metrics.countRefusal(refused);
      return fault;
    }
    const { maxCalls } = script.target.settings;
    if (++script.calls > maxCalls) {
      return refuse({ code: "RATE_LIMITED", detail: `A run may make ${maxCalls} calls.`, retryAfterSecs: 1 });
    }
    const { caller, scope } = script.context;
    const { tenant, owner } = script.target;
    const target = tenant === null ? findModule(module) : await owner?.findModule(module);
    if (!target) return refuse(guestNotFound("module", module));
    const checked = checkRequest(request, maxBodyBytes);
    if (isFault(checked)) return refuse(checked);

    const deadline = Math.min(script.deadline, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
    const stopsAt = Math.min(deadline, now() + target.settings.timeoutMs);
    const outcome = await call(target, checked, { caller, cancellation, deadline, span, scope });
    if (isFault(outcome)) return asAnswer(outcome, checked.path, caller);
    const body =
      outcome.body instanceof Uint8Array
        ? outcome.body
        : await collect(outcome.body, maxBodyBytes, stopsAt, cancellation);
    return isFault(body) ? body : { ...outcome, body };
  };
}

/** A script's request as a module would get it from an HTTP client. */
function checkRequest(request: GuestRequest<Uint8Array>, maxBodyBytes: number): GuestRequest<Uint8Array> | Fault {
  const { method, body } = request;
  const headSize = request.headers.reduce(
    (size, [name, value]) => size + name.length + value.length + 4,
    request.path.length,
  );
  if (body.length > maxBodyBytes) return tooLarge("body", maxBodyBytes);
  if (headSize + method.length > MAX_HEAD_BYTES) return tooLarge("path and headers", MAX_HEAD_BYTES);
  if (!isHeaderName(method) || !request.headers.every(([name, value]) => isHeaderName(name) && isHeaderValue(value))) {
    return { code: "HANDLER_ERROR", detail: "The call has a method or a header that HTTP cannot carry." };
  }
  const headers = withoutHopByHop(request.headers.map(([name, value]) => [name.toLowerCase(), value])).filter(
    ([name]) => name !== "content-length" && !isCallerHeader(name),
  );
  if (!findHeader(headers, "host")) headers.push(["host", "localhost"]);
  if (body.length > 0) headers.push(["content-length", String(body.length)]);
  const path = request.path.replace(/[^\x21-\x7e]+/g, (text) => encodeURIComponent(Buffer.from(text).toString()));
  return { method, path: path.startsWith("/") ? path : `/${path}`, headers, body };
}

function tooLarge(part: string, maxBytes: number): Fault {
  return { code: "PAYLOAD_TOO_LARGE", detail: `A call's ${part} may have ${maxBytes} bytes.` };
}

/**
 * A refusal of the user's token is a response, as it is when one of the module's own routes refuses it. Other faults
 * lose their cause, which is not the script's to read.
 */
function asAnswer(fault: Fault, instance: string, { requestId }: Caller): ReturnType<typeof problemResponse> | Fault {
  const { code, detail, status, retryAfterSecs } = fault;
  if (code === "UNAUTHORIZED" || code === "FORBIDDEN") return problemResponse(fault, { instance, requestId });
  return { code, detail, status, retryAfterSecs };
}

async function collect(
  stream: BodyStream,
  maxBytes: number,
  stopsAt: number,
  cancellation: CallContext["cancellation"],
): Promise<Uint8Array | Fault> {
  const body = await collectBody(stream, maxBytes);
  if (body instanceof Uint8Array) return body;
  cancellation.cancel();
  stream.destroy();
  if (body === "too-large") return { code: "HANDLER_ERROR", detail: `The module's response passed ${maxBytes} bytes.` };
  if (now() >= stopsAt) return { code: "TIMEOUT", detail: PAST_DEADLINE.detail };
  return { code: "HANDLER_ERROR", detail: "The module's response broke off." };
}
