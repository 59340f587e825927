import type { StepFailure } from "../../sdk/runtime/step-protocol.ts";
import type { Step, StepPolicy } from "../capabilities/steps/policy.ts";
import { now } from "../core/clock.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { Statement } from "../store/index.ts";
import type { Lease } from "./lease.ts";
import { saveStep } from "./store/queries.ts";

/** A step that takes longer is stored as running, for those who watch. A quicker one costs a single write. */
const SHOW_AFTER_MS = 200;
const MAX_STEPS_IN_ATTEMPT = 500;
/** The clocks of a cluster's gateways may differ by this much. */
const MAX_SKEW_MS = 1000;

function failedAt({ attempts }: Step): number {
  return attempts.at(-1)?.endedAt ?? 0;
}

/** The steps of one attempt at a run: each is stored as it ends, and one that must wait ends the attempt. */
export class Journal implements StepPolicy {
  readonly id: string;
  readonly defaults: StepPolicy["defaults"];
  readonly earlier: Step[];
  /** How many steps have come to a result or a counted failure in this attempt. */
  progress = 0;
  /** When the first of the parked steps can go on, by the monotonic clock. */
  resumeAt = Number.POSITIVE_INFINITY;
  /** The step whose error the script failed with. */
  fatalStep: Step | undefined;

  readonly #lease: Lease;
  readonly #saveHidden: ((step: Step) => Statement) | undefined;
  /** For each running step, the timer that stores it as such. */
  readonly #running = new Map<Step, NodeJS.Timeout>();
  /** A retry that is due any later belongs to another attempt, however short its back-off. */
  readonly #startedAt = Date.now();
  #isWindingUp = false;

  /** `saveHidden` stores a step in place of `saveStep`, and keeps secrets out of it. */
  constructor(lease: Lease, earlier: Step[], saveHidden?: (step: Step) => Statement) {
    const { id, retries, backoff_ms } = lease.run;
    this.id = id;
    this.defaults = { retries, backoffMs: backoff_ms };
    this.earlier = earlier;
    this.#lease = lease;
    this.#saveHidden = saveHidden;
    // The clock was set back since such a step failed, and the queue has already made the run wait.
    for (const step of earlier) if (failedAt(step) > this.#startedAt + MAX_SKEW_MS) step.due_at = 0;
  }

  get hidesSecrets(): boolean {
    return this.#saveHidden !== undefined;
  }

  get isInsideStep(): boolean {
    return this.#running.size > 0;
  }

  admit(step: Step, invocation: Invocation): boolean {
    if (this.hasRoom(invocation) && step.due_at <= this.#startedAt) return true;
    const waitMs = step.due_at - Math.max(Date.now(), failedAt(step));
    this.resumeAt = Math.min(this.resumeAt, now() + waitMs);
    return false;
  }

  /** A run that has used half of an attempt's limits goes on in a new one, so that they do not cut a step off. */
  hasRoom({ calls, deadline, target }: Invocation): boolean {
    if (this.#isWindingUp || this.#lease.isRecalled) return false;
    if (this.progress === 0 || this.isInsideStep) return true;
    const { maxCalls, timeoutMs } = target.settings;
    return calls <= maxCalls / 2 && deadline - now() >= timeoutMs / 2 && this.progress < MAX_STEPS_IN_ATTEMPT;
  }

  /** Whether a step failed only because others used up `max_calls`. The next attempt has a new allowance. */
  excuses({ code }: StepFailure, { calls, target }: Invocation): boolean {
    const othersHaveRun = this.progress > 0 || this.#running.size > 1;
    const isCrowdedOut = code === "RATE_LIMITED" && calls > target.settings.maxCalls && othersHaveRun;
    this.#isWindingUp ||= isCrowdedOut;
    return isCrowdedOut;
  }

  began(step: Step): void {
    this.#running.set(step, setTimeout(() => this.#save(step), SHOW_AFTER_MS).unref());
  }

  ended(step: Step): Promise<void> {
    clearTimeout(this.#running.get(step));
    this.#running.delete(step);
    if (step.status === "completed" || step.attempts.at(-1)?.error) this.progress++;
    return this.#save(step);
  }

  uncaught(step: Step): void {
    if (step.status === "failed") this.fatalStep = step;
  }

  pause(): void {
    this.#lease.interrupt("paused");
  }

  #save(step: Step): Promise<void> {
    return this.#lease.write(() => [this.#saveHidden?.(step) ?? saveStep(this.id, step)]);
  }
}
