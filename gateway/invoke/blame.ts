/** What a call says about its guest's health. A breaker opens only for the guest's own faults. */

import { setImmediate as nextTurn } from "node:timers/promises";
import { now } from "../core/clock.ts";
import { type Fault, isFault, isOverload } from "../core/fault.ts";
import type { HostBody } from "../core/http.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { Health, Report } from "./guards/breaker.ts";
import type { Admission } from "./guards/stages.ts";
import type { Invocation } from "./invocation.ts";
import type { Upstream } from "./target.ts";

/** A guest that has lost more than this share of its time to waiting does not answer for running out of it. */
const TOLERATED_WAIT = 0.1;
const NOTICEABLE_WAIT_MS = 20;
/** How long a guest's thread has to confirm that it has stopped, and to say what the guest waited for there. */
const CONFIRM_MS = 250;

export function isGuestsOwn(fault: Fault): boolean {
  const { code, limit } = fault;
  return code === "HANDLER_ERROR" || code === "SCRIPT_ERROR" || (limit !== undefined && !isOverload(fault));
}

/** Tells a breaker how a call went. It has counted that once the result has been awaited. */
export function reportHealth(
  report: Report,
  outcome: Outcome,
  invocation: Invocation,
  body?: HostBody,
): ReturnType<Report> {
  const health = healthOf(outcome, invocation, body);
  if (health !== "failed") return report(health);
  const isLate = isFault(outcome) && outcome.limit === "deadline";
  const excusing = isLate ? wasKeptWaiting(invocation) : hadSlowAnswers(invocation);
  return excusing.then((isExcused) => report(isExcused ? "unknown" : "failed"));
}

/** Traps, 5xx and the guest's own limits are failures. A caller's haste or slow body is not, nor load, nor a callee's fault. */
function healthOf(outcome: Outcome, invocation: Invocation, body: HostBody | undefined): Health {
  const { context, deadline, contention, target } = invocation;
  if (!isFault(outcome) && outcome.status < 500) return "healthy";
  if (contention.wasRefused) return "unknown";
  if (!isFault(outcome)) {
    const { breaker, callBreaker } = target.settings;
    return (breaker ?? callBreaker)?.ignoredStatuses.includes(outcome.status) ? "unknown" : "failed";
  }
  if (outcome.limit === "deadline" && (deadline === context.deadline || isStarved(body))) return "unknown";
  // A hook that lets its callees' faults through is as broken for its callers as one that throws.
  if (outcome.relayed && context.asHook && !isOverload(outcome)) return "failed";
  return isGuestsOwn(outcome) && !outcome.relayed ? "failed" : "unknown";
}

/** Whether the callee has read all that its caller has sent so far, and is waiting for more. */
function isStarved(body: HostBody | undefined): boolean {
  return !!body && !(body instanceof Uint8Array) && !body.readableEnded && body.readableLength === 0;
}

/** By the same rules as for a guest. */
export function upstreamHealth(
  outcome: Outcome,
  { target, context, deadline, contention, body }: Admission<Upstream>,
): Health {
  const { breaker, timeoutMs } = target.settings;
  if (!isFault(outcome) && outcome.status < 500) return "healthy";
  // Any client can get 501, by its choice of a method.
  if (!isFault(outcome))
    return outcome.status === 501 || breaker?.ignoredStatuses.includes(outcome.status) ? "unknown" : "failed";
  if (outcome.limit !== "deadline") return isGuestsOwn(outcome) ? "failed" : "unknown";
  const isExcused =
    deadline === context.deadline || isStarved(body) || contention.waitedMs > TOLERATED_WAIT * timeoutMs;
  return isExcused ? "unknown" : "failed";
}

/** Whether waiting is why it ran out of time. */
async function wasKeptWaiting({ ended, contention, target }: Invocation): Promise<boolean> {
  const hasEnded = await new Promise<boolean>((resolve) => {
    const timer = setTimeout(resolve, CONFIRM_MS, false);
    ended.on(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
  // The calls that it had open add their waits as they are cancelled.
  await nextTurn();
  return !hasEnded || contention.waitedMs > TOLERATED_WAIT * target.settings.timeoutMs;
}

/** Whether it may have given up, by a time limit of its own, on a call or a query that was kept waiting. */
async function hadSlowAnswers({ calls, contention, spans }: Invocation): Promise<boolean> {
  const tookMs = now() - spans.own.startedAt;
  if (calls > 0) await nextTurn();
  return contention.innerWaitMs > Math.max(NOTICEABLE_WAIT_MS, tookMs / 2);
}
