import { finished } from "node:stream";
import { now } from "../core/clock.ts";
import { CANCELLED, type Fault, isFault, isOverload, PAST_DEADLINE } from "../core/fault.ts";
import type { HostBody } from "../core/http.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { Log } from "../telemetry/log.ts";
import type { Span } from "../telemetry/span.ts";
import { upstreamHealth } from "./blame.ts";
import type { Admission } from "./guards/stages.ts";
import type { Upstream } from "./target.ts";

function whyCut({ context, deadline }: Admission<Upstream>): Fault {
  if (now() >= deadline) return PAST_DEADLINE;
  return context.cancellation.cancelled ? CANCELLED : { code: "HANDLER_ERROR", detail: "The response broke off." };
}

/** Sends a call that has passed its guards. It keeps its slot until the response's body has ended. */
export async function callUpstream(admission: Admission<Upstream>, span: Span, log: Log): Promise<Outcome> {
  const { target, event, context, deadline, contention, slot, report } = admission;
  const request = { ...event, headers: span.propagate(event.headers), body: admission.body as HostBody };
  const outcome = await target.send(request, context, deadline, () => slot?.leave());
  if (isFault(outcome) && isOverload(outcome)) contention.addRefusal();
  if (isFault(outcome) && (outcome.cause || outcome.limit)) {
    const { requestId, tenant } = context.caller;
    const { code, detail: message, cause } = outcome;
    log.error({ requestId, upstream: target.name, tenant: tenant ?? undefined, code, cause }, "%s", message);
    span.note({ level: "error", message, stack: cause });
  }
  const stream = context.by && !isFault(outcome) && !(outcome.body instanceof Uint8Array) ? outcome.body : undefined;
  // A guest gets the body whole or not at all. A client may read one for hours, which a breaker's probe cannot wait for.
  if (stream) finished(stream, (error) => report?.(upstreamHealth(error ? whyCut(admission) : outcome, admission)));
  else await report?.(upstreamHealth(outcome, admission));
  return outcome;
}
