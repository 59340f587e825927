import type { Outbound } from "../../outbound/index.ts";
import type { OperationHandler } from "../operation.ts";

/** Outbound HTTP, under the guest's grants and its deadline. */
export function fetchOperation(outbound: Outbound): OperationHandler<"fetch"> {
  return async (request, { cancellation, pipes }, { target, deadline }) => {
    const rules = { allowed: target.settings.httpAllowed, deadline, signal: cancellation.toSignal() };
    const result = await outbound.send({ ...request, body: pipes.fromGuest(request.body) }, rules);
    if ("errorCode" in result) return result;
    const body = pipes.toGuest(result.body);
    // Nobody will read the body of an answer that was withdrawn meanwhile.
    if (cancellation.cancelled && !(result.body instanceof Uint8Array)) result.body.destroy();
    return { ...result, body };
  };
}
