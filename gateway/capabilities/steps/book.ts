import { createHash } from "node:crypto";
import {
  type Pass,
  plainKey,
  type StepAnswer,
  type StepFailure,
  type StepQuestion,
} from "../../../sdk/capabilities/steps.ts";
import type { Step, StepAttempt } from "../../background/ledger/rows.ts";
import { backoffDelayMs } from "../../core/backoff.ts";
import type { Fault } from "../../core/fault.ts";
import { refuseValue } from "../../core/stored-value.ts";
import { readableStack } from "../../invoke/guest-log.ts";
import type { Invocation } from "../../invoke/operation.ts";
import type { Asking } from "../../sandbox/pool/work.ts";
import type { StepPolicy } from "./policy.ts";

const MAX_STEPS = 5000;
/** For the results and errors of all of a run's steps. A replay loads them into the script's memory. */
const MAX_TOTAL_BYTES = 8 * 2 ** 20;

const OUT_OF_TURN: Fault = { code: "SCRIPT_ERROR", detail: "The script reported on a step out of turn." };
const TOO_MANY: Fault = { code: "SCRIPT_ERROR", detail: `A run may have ${MAX_STEPS} steps.` };
const TOO_LARGE: Fault = {
  code: "SCRIPT_ERROR",
  detail: `The steps of a run may store ${MAX_TOTAL_BYTES / 2 ** 20} MB in all.`,
};

function sizeOf(failure: StepFailure | undefined): number {
  return failure ? Buffer.byteLength(JSON.stringify(failure)) : 0;
}

function keyOf(prefix: string, name: string): string {
  return plainKey(prefix, name) ?? `${prefix}_${createHash("sha256").update(name).digest("hex").slice(0, 20)}`;
}

/** The host's side of `host.step`, for one call of a script. */
export class StepBook {
  readonly #policy: StepPolicy;
  readonly #invocation: Invocation;
  readonly #steps = new Map<string, Step>();
  /** The steps whose functions are running, with those attempts. */
  readonly #open = new Map<Step, StepAttempt>();
  /** The script knows only the finished steps of earlier attempts, and would take any other for a new one. */
  readonly #hasLooseEnds: boolean;
  #storedBytes = 0;
  #nextPosition = 0;

  constructor(policy: StepPolicy, invocation: Invocation) {
    this.#policy = policy;
    this.#invocation = invocation;
    this.#hasLooseEnds = policy.earlier?.some(({ status }) => status !== "completed") ?? false;
    for (const step of policy.earlier ?? []) {
      this.#steps.set(step.name, step);
      this.#nextPosition = step.position + 1;
      this.#storedBytes += step.attempts.reduce(
        (sum, { error }) => sum + sizeOf(error),
        Buffer.byteLength(step.result),
      );
    }
  }

  async answer(question: StepQuestion, asking: Asking): Promise<StepAnswer | Fault> {
    if (question.verb === "history") return this.#history();
    if (question.verb === "pause") return this.#policy.pause?.() ?? {};
    if (question.verb === "begin") return this.#begin(question.name, asking);
    if (question.verb === "begun") return this.#begun(question.name, asking);
    const step = this.#steps.get(question.name);
    if (!step) return OUT_OF_TURN;
    return question.verb === "uncaught" ? (this.#policy.uncaught?.(step) ?? {}) : this.#end(step, question);
  }

  #history(): StepAnswer<"history"> {
    const { earlier } = this.#policy;
    const finished = earlier?.filter(({ status }) => status === "completed") ?? [];
    return { durable: !!earlier, finished: finished.map(({ name, result }) => [name, result]), ...this.#pass() };
  }

  #pass(): Pass {
    const isClear = this.#open.size === 0 && !this.#hasLooseEnds && this.#steps.size < MAX_STEPS;
    const mayBegin = isClear && this.#storedBytes <= MAX_TOTAL_BYTES && this.#policy.hasRoom(this.#invocation);
    return mayBegin ? { pass: this.#policy.id } : {};
  }

  async #begin(name: string, asking: Asking): Promise<StepAnswer<"begin"> | Fault> {
    const step = this.#steps.get(name) ?? this.#add(name);
    if (!step) return TOO_MANY;
    if (step.status === "completed" || this.#open.has(step)) return OUT_OF_TURN;
    const isAdmitted = step.status !== "failed" && (await this.#policy.admit(step, this.#invocation, asking));
    const failure = step.attempts.at(-1)?.error;
    if (!isAdmitted) return step.status === "failed" && failure ? { spent: failure } : { parked: true };
    if (this.#storedBytes > MAX_TOTAL_BYTES) return TOO_LARGE;
    this.#start(step);
    return { go: { idempotencyKey: keyOf(this.#policy.id, name), attempt: step.attempts.length } };
  }

  /** It takes effect before this returns, since the questions that come next are the step's own. */
  #begun(name: string, asking: Asking): Promise<never> {
    const step = this.#steps.has(name) || this.#storedBytes > MAX_TOTAL_BYTES ? undefined : this.#add(name);
    if (step) {
      const { spans } = this.#invocation;
      // The script runs on from the answer that it had before, so that is what leads into the step.
      spans.beginStep(name, spans.parentOf(asking), { ...asking, question: asking.after });
      this.#start(step);
    }
    return new Promise(() => undefined);
  }

  #start(step: Step): void {
    const attempt = { startedAt: Date.now() };
    this.#open.set(step, attempt);
    step.attempts.push(attempt);
    step.status = "running";
    this.#policy.began?.(step);
  }

  #add(name: string): Step | undefined {
    if (this.#steps.size >= MAX_STEPS) return undefined;
    const step: Step = { name, position: this.#nextPosition++, status: "waiting", due_at: 0, attempts: [], result: "" };
    this.#steps.set(name, step);
    return step;
  }

  async #end(step: Step, question: StepQuestion<"finish" | "fail">): Promise<Pass | Fault> {
    const attempt = this.#open.get(step);
    if (!attempt) return OUT_OF_TURN;
    const refusal = question.verb === "finish" ? this.#finish(step, question) : this.#fail(step, attempt, question);
    if (refusal) return refusal;
    this.#open.delete(step);
    attempt.endedAt = Date.now();
    await this.#policy.ended?.(step);
    return this.#pass();
  }

  #finish(step: Step, { result }: StepQuestion<"finish">): Fault | undefined {
    const unfit = result === "" ? undefined : refuseValue("A step's result", result);
    if (unfit) return { code: "SCRIPT_ERROR", detail: unfit.detail };
    const storedBytes = this.#storedBytes + Buffer.byteLength(result);
    if (storedBytes > MAX_TOTAL_BYTES) return TOO_LARGE;
    this.#storedBytes = storedBytes;
    Object.assign(step, { status: "completed", result });
    return undefined;
  }

  #fail(step: Step, attempt: StepAttempt, question: StepQuestion<"fail">): undefined {
    const { defaults } = this.#policy;
    const { retries = defaults.retries, backoffMs = defaults.backoffMs, failure } = question;
    step.status = "waiting";
    if (this.#policy.excuses?.(failure, this.#invocation)) return;
    const readable = (text: string): string => readableStack(text, this.#invocation.version);
    const { name, message, code, stack } = failure;
    attempt.error = {
      name: readable(name),
      message: readable(message),
      code: code && readable(code),
      stack: stack && readable(stack),
    };
    this.#storedBytes += sizeOf(attempt.error);
    const failures = step.attempts.filter(({ error }) => error).length;
    if (failures > retries) step.status = "failed";
    else step.due_at = Date.now() + backoffDelayMs(backoffMs, failures);
  }
}
