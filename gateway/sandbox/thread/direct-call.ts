/**
 * A script's call that runs on the script's own thread, which spares it four hops between threads and spares the script
 * being parked. The HTTP thread permits that for a callee that has been quick, for as long as its guards would let every
 * call in. Nothing is refused here: a call that may not be direct is an ordinary question.
 *
 * A callee that fails, waits, asks the host anything or outlasts its time slice is promoted. The HTTP thread then takes
 * the call over as if it had placed it here, and answers the script as usual.
 */
import { randomBytes } from "node:crypto";
import type { LogRecord } from "../../../sdk/capabilities/log.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import { now } from "../../core/clock.ts";
import { isFault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { hasQueue, returnSlot, takeSlot } from "../../core/slots.ts";
import { type TraceContext, withTraceContext } from "../../telemetry/trace-context.ts";
import type { Answer, CalledMessage, Job, Permit, QuestionMessage, RequestEvent } from "../protocol.ts";
import { claimRenewal, isInForce } from "../term.ts";
import type { ThreadJob } from "./job.ts";

/** What the capabilities `call` and `hooks` make of a question that has a permit. */
export interface CallPlan {
  permit: Permit;
  request: RequestEvent<Uint8Array>;
  /** The caller's own limit. */
  timeoutMs: number;
  /** Who the callee is told is calling. */
  caller: Caller;
  /** Undefined for a response that the HTTP thread must see. */
  toAnswer(response: GuestResponse<Uint8Array>): Answer | undefined;
}

/** The permit for a job's `count`th call, unless that one is to be ordinary. */
export function findPermit({ permits }: ThreadJob, callee: string, count: number): Permit | undefined {
  const permit = permits?.find(({ name }) => name === callee);
  return permit && count <= permit.maxCalls && isInForce(permit.term) && !claimRenewal(permit.term)
    ? permit
    : undefined;
}

export class DirectCall {
  /** What the callee has logged. It crosses with the rest of the call. */
  logs: LogRecord[] | undefined;
  readonly calleeJob: Job;
  readonly #caller: ThreadJob;
  readonly #question: QuestionMessage;
  readonly #plan: CallPlan;
  readonly #startedAt = now();
  readonly #spanId: string | undefined;

  /** Takes a slot, which `end` returns, or else the HTTP thread does. Undefined if the call may not be direct now. */
  static begin(id: number, caller: ThreadJob, question: QuestionMessage, plan: CallPlan): DirectCall | undefined {
    const { permit } = plan;
    const isAdmitted = isInForce(permit.term) && !hasQueue(permit.slots) && takeSlot(permit.slots);
    return isAdmitted ? new DirectCall(id, caller, question, plan) : undefined;
  }

  private constructor(id: number, caller: ThreadJob, question: QuestionMessage, plan: CallPlan) {
    const { permit, request, timeoutMs } = plan;
    this.#caller = caller;
    this.#question = question;
    this.#plan = plan;
    this.#spanId = permit.needsSpanId ? randomBytes(8).toString("hex") : undefined;
    const deadline = Math.min(caller.deadline, this.#startedAt + Math.min(timeoutMs, permit.timeoutMs));
    const event = caller.trace ? this.#traced(request, caller.trace) : request;
    this.calleeJob = { id, guest: permit.guest, event, caller: plan.caller, cpuLimitMs: permit.cpuLimitMs, deadline };
  }

  /** Answers the caller, and gives the record of the call. Undefined if the callee must be promoted instead. */
  end({ outcome, budget }: ThreadJob): CalledMessage | undefined {
    const { permit, request, toAnswer } = this.#plan;
    const answer = outcome && !isFault(outcome) && toAnswer(outcome);
    if (!answer) return undefined;
    returnSlot(permit.slots);
    const { job, question, after, capability } = this.#question;
    this.#caller.receive({ kind: "answer", job, question, capability, answer });
    return {
      kind: "called",
      job,
      question,
      after,
      permit: permit.id,
      method: request.method,
      path: request.path,
      status: outcome.status,
      startedAt: this.#startedAt,
      endedAt: now(),
      cpuMs: budget.cpuUsedMs,
      spanId: this.#spanId,
      logs: this.logs,
    };
  }

  /** The script's question, as the HTTP thread is to hear of it. */
  promoted(): QuestionMessage {
    const { id: job, deadline } = this.calleeJob;
    const promotion = { permit: this.#plan.permit.id, startedAt: this.#startedAt, spanId: this.#spanId, job, deadline };
    return { ...this.#question, promotion };
  }

  #traced(request: RequestEvent<Uint8Array>, parent: TraceContext): RequestEvent<Uint8Array> {
    const headers = withTraceContext(request.headers, { ...parent, spanId: this.#spanId ?? parent.spanId });
    return { ...request, headers };
  }
}
