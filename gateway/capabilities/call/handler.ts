import { calleeNotFound, refuseCall, SCRIPT_PREFIX } from "../../../sdk/capabilities/call.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import { freeBody, isLargeBody } from "../../core/bytes.ts";
import { now } from "../../core/clock.ts";
import { type Fault, isFault, PAST_DEADLINE, statusOf } from "../../core/fault.ts";
import { type BodyStream, collectBody, type GuestResponse } from "../../core/http.ts";
import { problemResponse } from "../../core/problem.ts";
import type { Handler, Invocation } from "../../invoke/invocation.ts";
import type { IssuedPermit } from "../../invoke/permits.ts";
import { type CallContext, callerKeyOf, type Target, type Upstream } from "../../invoke/target.ts";
import type { Outcome } from "../../sandbox/pool/job.ts";
import type { CapabilityParts } from "../index.ts";
import { type CheckedCall, toRequest } from "./request.ts";

/** For all the callees of one request together, unless its first guest's `max_calls` is more. It ends a fan-out. */
export const MAX_NESTED_CALLS = 1000;

/** The callee is reached through the same guards as from HTTP, with the calling guest's caller and deadline. */
export function callHandler({
  find,
  findUpstream,
  invoker,
  telemetry,
  config: { maxBodyBytes },
}: CapabilityParts): Handler<CheckedCall> {
  function findCallee(
    { target: { tenant, owner }, context }: Invocation,
    kind: Target["kind"],
    name: string,
  ): Target | Upstream | undefined | Promise<Target | Upstream | undefined> {
    if (tenant === null) return (kind === "module" && findUpstream(name)) || find(kind, name);
    return kind === "script" ? owner?.findScript(name, callerKeyOf(context.caller)) : owner?.findModule(name);
  }

  return {
    async handle({ value, body, cancellation, promoted }, invocation, span) {
      const kind = value.module.startsWith(SCRIPT_PREFIX) ? "script" : "module";
      const name = kind === "script" ? value.module.slice(SCRIPT_PREFIX.length) : value.module;
      /** A call that never reaches the invoker still shows in the trace. */
      function refuse(fault: Fault): Fault {
        const refused = span.child(kind, invocation.mask(name.slice(0, 100)));
        refused.end(statusOf(fault), fault.code);
        telemetry.metrics.countRefusal(refused);
        return fault;
      }
      const nesting = countCall(invocation, value.count);
      if (isFault(nesting)) return refuse({ ...nesting, retryAfterSecs: 1 });
      const finding = (promoted?.held as IssuedPermit | undefined)?.target ?? findCallee(invocation, kind, name);
      const target = finding instanceof Promise ? await finding : finding;
      if (!target) return refuse(calleeNotFound(invocation.mask(value.module.slice(0, 200))));
      const request = toRequest(value, body, maxBodyBytes);
      if (isFault(request)) return refuse(request);

      const { caller, scope, inHook } = invocation.context;
      const startedAt = promoted?.startedAt ?? now();
      const deadline = Math.min(invocation.deadline, startedAt + (value.timeoutMs ?? Number.POSITIVE_INFINITY));
      const stopsAt = Math.min(deadline, startedAt + target.settings.timeoutMs);
      const context = { caller, cancellation, deadline, span, scope, inHook, nesting, by: invocation };
      const outcome = await (promoted
        ? invoker().adopt(promoted, request, context)
        : invoker().call(target, request, context));
      // It is still here if the call was refused, or if the message that takes it to the callee has not left yet.
      if (isLargeBody(body)) setImmediate(freeBody, body);
      const reading = readResponse(outcome, request.path, context, maxBodyBytes, stopsAt);
      const response = reading instanceof Promise ? await reading : reading;
      return isFault(response)
        ? response
        : { value: { status: response.status, headers: response.headers }, body: response.body };
    },
  };
}

function newBudget({ target }: Invocation): { calls: number } {
  return { calls: Math.max(MAX_NESTED_CALLS, target.settings.maxCalls) };
}

/** Gives the callee's place in the chain of calls, or why there may be no further call. */
export function countCall(invocation: Invocation, count: number): NonNullable<CallContext["nesting"]> | Fault {
  const { nesting } = invocation.context;
  invocation.calls = count;
  const refusal = refuseCall(count, invocation.target.settings.maxCalls, nesting?.depth ?? 0);
  if (refusal) return refusal;
  if (!nesting) return { depth: 1, budget: invocation.local(newBudget) };
  if (nesting.budget.calls-- > 0) return { depth: nesting.depth + 1, budget: nesting.budget };
  return {
    code: "RATE_LIMITED",
    detail: "The guests that this request has called may make no more calls between them.",
  };
}

type WholeResponse = GuestResponse<Uint8Array> | Fault;

/** A callee's outcome as its caller is to get it: with its whole body, or as one of the faults of `host.call`. */
export function readResponse(
  outcome: Outcome,
  path: string,
  { caller, cancellation }: CallContext,
  maxBytes: number,
  stopsAt = Number.POSITIVE_INFINITY,
): WholeResponse | Promise<WholeResponse> {
  if (isFault(outcome)) return forCaller(outcome, path, caller);
  const { body } = outcome;
  if (body instanceof Uint8Array) return outcome as WholeResponse;
  return collect(body, maxBytes, stopsAt, cancellation).then((whole) =>
    isFault(whole) ? whole : { ...outcome, body: whole },
  );
}

/**
 * A refusal of the user's token or of the body is a response, as it is when one of a module's own routes refuses it.
 * Other faults have the same codes whatever the kind of callee, and lose their cause, which is not the caller's to read.
 */
function forCaller(fault: Fault, instance: string, { requestId }: Caller): WholeResponse {
  const { code, detail, status, retryAfterSecs } = fault;
  if (code === "UNAUTHORIZED" || code === "FORBIDDEN" || code === "BAD_REQUEST") {
    return problemResponse(fault, { instance, requestId });
  }
  if (code === "SCRIPT_ERROR") return { code: "HANDLER_ERROR", detail };
  return code === "SCRIPT_NOT_FOUND"
    ? { code: "MODULE_NOT_FOUND", detail }
    : ({ code, detail, status, retryAfterSecs } as Fault);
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
