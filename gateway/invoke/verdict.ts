import type { HostBody } from "../core/body.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Outcome } from "../sandbox/pool/ticket.ts";
import type { Verdict } from "./guards/breaker.ts";
import type { Invocation } from "./operation.ts";

export function isGuestsOwn({ code, limit }: Fault): boolean {
  return code === "HANDLER_ERROR" || code === "SCRIPT_ERROR" || limit !== undefined;
}

/** Traps, 5xx and the module's own limits are failures. A caller's haste or slow body is not the module's fault. */
export function judge(outcome: Outcome, { context, deadline }: Invocation, body: HostBody): Verdict {
  if (!isFault(outcome)) return outcome.status >= 500 ? "failed" : "healthy";
  const isStarved = !(body instanceof Uint8Array) && !body.readableEnded && body.readableLength === 0;
  if (outcome.limit === "deadline" && (deadline === context.deadline || isStarved)) return "unknown";
  return isGuestsOwn(outcome) ? "failed" : "unknown";
}
