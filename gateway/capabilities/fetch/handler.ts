import { finished } from "node:stream";
import type { OperationHandler } from "../../invoke/operation.ts";
import type { Outbound } from "./outbound.ts";

/** The connection pool is shared, so one call may not fill it. */
const MAX_OPEN_FETCHES = 64;

/** Outbound HTTP, under the guest's grants and its deadline. */
export function fetchOperation(outbound: Outbound): OperationHandler<"fetch"> {
  return async (request, { cancellation, pipes }, invocation) => {
    const body = pipes.fromGuest(request.body);
    if (invocation.openFetches >= MAX_OPEN_FETCHES) {
      if (!(body instanceof Uint8Array)) body.destroy();
      return { errorCode: "connection-limit-reached", message: `A call may have ${MAX_OPEN_FETCHES} requests open` };
    }
    invocation.openFetches++;
    const { target, deadline } = invocation;
    const rules = { allowed: target.settings.httpAllowed, deadline, signal: cancellation.toSignal() };
    const result = await outbound.send({ ...request, body }, rules);
    if ("errorCode" in result || result.body instanceof Uint8Array) invocation.openFetches--;
    else {
      finished(result.body, () => invocation.openFetches--);
      if (cancellation.cancelled) result.body.destroy();
    }
    return "errorCode" in result ? result : { ...result, body: pipes.toGuest(result.body) };
  };
}
