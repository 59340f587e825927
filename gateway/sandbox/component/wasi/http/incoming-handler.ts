import type { Fault } from "../../../../core/fault.ts";
import type { GuestRequest } from "../../../../core/http.ts";
import type { WireBody } from "../../../protocol.ts";
import type { ThreadJob } from "../../../thread/job.ts";
import type { Scope } from "../../scope.ts";
import { IncomingRequest } from "./incoming-message.ts";
import { type OutgoingResponse, ResponseOutparam } from "./outgoing-response.ts";

/** `wasi:http/incoming-handler` */
export interface IncomingHandler {
  handle(request: IncomingRequest, outparam: ResponseOutparam): void;
}

/** A trap is thrown on, once what the guest had answered by then is on its way. */
export function callIncomingHandler(
  handler: IncomingHandler,
  request: GuestRequest<WireBody>,
  scope: Scope,
): Fault | undefined {
  const outparam = new ResponseOutparam(scope.job);
  try {
    handler.handle(new IncomingRequest(scope, request), outparam);
  } catch (trap) {
    const response = outparam.result?.tag === "ok" ? outparam.result.val : undefined;
    // Guests unwrap the error of a failed write, so their trap says less than the failure does.
    const failure = response?.sink?.failure;
    if (failure?.sizeBytes !== undefined) scope.trap(failure.message);
    if (response) salvage(response, scope.job);
    throw trap;
  }
  return conclude(outparam, scope.job);
}

function conclude({ result }: ResponseOutparam, job: ThreadJob): Fault | undefined {
  if (!result) return handlerError("returned without a response");
  if (result.tag === "err") {
    const cause = result.val.tag === "internal-error" ? result.val.val : undefined;
    return { ...handlerError(`answered with the error code ${result.val.tag}`), cause };
  }
  // A body that is neither finished nor dropped ends with the call, as it does on wasmtime.
  const failure = result.val.sink?.finish();
  if (!failure) return undefined;
  if (failure.sizeBytes === undefined) salvage(result.val, job);
  return handlerError(failure.message);
}

/**
 * Sends what a failing guest has answered, so that the fault does not replace it: a whole response stands, and one
 * that was begun is cut.
 */
function salvage({ sink }: OutgoingResponse, job: ThreadJob): void {
  sink?.finishIfWhole();
  job.flush();
}

function handlerError(reason: string): Fault {
  return { code: "HANDLER_ERROR", detail: `The module ${reason}.` };
}
