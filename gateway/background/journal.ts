import { type Errand, MIN_UNDO_RETRIES, type StepFailure, UNDO_PREFIX } from "../../sdk/runtime/step-protocol.ts";
import { countFailure, type Step, type StepPolicy } from "../capabilities/steps/policy.ts";
import { isWait, turnOf } from "../capabilities/steps/waits.ts";
import { now } from "../core/clock.ts";
import type { Fault } from "../core/fault.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { Statement } from "../store/index.ts";
import type { Lease } from "./lease.ts";
import type { EngineParts } from "./parts.ts";
import { saveStep } from "./store/queries.ts";
import { tablesOf } from "./store/run.ts";
import { AttemptWaits } from "./waits/attempt.ts";

/** A step that takes longer is stored as running, for those who watch. A quicker one costs a single write. */
const SHOW_AFTER_MS = 200;
const MAX_STEPS_IN_ATTEMPT = 500;
/** The clocks of a cluster's gateways may differ by this much. */
const MAX_SKEW_MS = 1000;

function failedAt({ attempts }: Step): number {
  return attempts.at(-1)?.endedAt ?? 0;
}

/** How what a script has written goes into the store. A tenant's secrets are kept out of it. */
export interface Records {
  saveStep(step: Step): Statement;
  mask(text: string): string;
  maskJson(json: string): string;
}

function errandOf({ run, check }: Lease, earlier: Step[]): Errand | undefined {
  if (check) {
    const name = earlier.find(({ position }) => position === check.position)?.name ?? "";
    return { check: { name, submission: check.submission } };
  }
  if (run.undo !== "running") return undefined;
  const steps = earlier.filter(({ attempts }) => attempts.at(-1)?.hasUndo).sort((a, b) => turnOf(b) - turnOf(a));
  return { undo: steps.map(({ name }) => name), halts: run.undo_failures > 0 };
}

/** The steps of one attempt at a run: each is stored as it ends, and one that must wait ends the attempt. */
export class Journal implements StepPolicy {
  readonly id: string;
  readonly defaults: StepPolicy["defaults"];
  readonly earlier: Step[];
  readonly errand: Errand | undefined;
  readonly waits: AttemptWaits;
  readonly hidesSecrets: boolean;
  /** How many steps have come to a result or a counted failure in this attempt. */
  progress = 0;
  /** The step whose error the script failed with. */
  fatalStep: Step | undefined;

  readonly #lease: Lease;
  readonly #records: Records;
  /** The status of each step that undoes another, by its name. */
  readonly #undos = new Map<string, Step["status"]>();
  /** For each running step, the timer that stores it as such. */
  readonly #running = new Map<Step, NodeJS.Timeout>();
  /** A retry that is due any later belongs to another attempt, however short its back-off. */
  readonly #startedAt = Date.now();
  /** When the first of the parked steps can go on, by the monotonic clock. */
  #resumeAt = Number.POSITIVE_INFINITY;
  /** Set if the run is left waiting: when the first of its waits is over by itself. */
  #waitsDueAt: number | undefined;
  #isWindingUp = false;

  constructor(lease: Lease, earlier: Step[], parts: EngineParts, secretRecords?: Records) {
    const { id, retries, backoff_ms } = lease.run;
    this.id = id;
    this.defaults = { retries, backoffMs: backoff_ms, undoRetries: MIN_UNDO_RETRIES };
    this.earlier = earlier;
    this.#lease = lease;
    this.#records = secretRecords ?? { saveStep: (step) => saveStep(id, step), mask: String, maskJson: String };
    this.hidesSecrets = secretRecords !== undefined;
    this.waits = new AttemptWaits(lease, parts, this.#records);
    this.errand = errandOf(lease, earlier);
    if (this.errand?.undo) for (const { name, status } of earlier) this.#undos.set(name, status);
    // The clock was set back since such a step failed, and the queue has already made the run wait.
    for (const step of earlier) if (!isWait(step) && failedAt(step) > this.#startedAt + MAX_SKEW_MS) step.due_at = 0;
  }

  /** Once every undo has come to its end, the steps whose undos have failed. */
  get undone(): { failed: string[] } | undefined {
    const statusOf = (name: string): string | undefined => this.#undos.get(UNDO_PREFIX + name);
    const left = this.errand?.undo?.filter((name) => statusOf(name) !== "completed");
    return left?.every((name) => statusOf(name) === "failed") ? { failed: left } : undefined;
  }

  /** When a parked step or a wait first lets the run go on. Undefined if it has neither. */
  get waitsUntil(): number | undefined {
    const retryAt = Date.now() + Math.max(0, Math.ceil(this.#resumeAt - now()));
    const first = Math.min(retryAt, this.#waitsDueAt ?? retryAt);
    return Number.isFinite(first) ? first : undefined;
  }

  /** Whether it has paused for a sleep, a signal or a page. */
  get isLeftWaiting(): boolean {
    return this.#waitsDueAt !== undefined;
  }

  get isInsideStep(): boolean {
    return this.#running.size > 0;
  }

  get runningSteps(): Step[] {
    return [...this.#running.keys()];
  }

  admit(step: Step, invocation: Invocation): boolean {
    if (this.hasRoom(invocation) && step.due_at <= this.#startedAt) return true;
    const waitMs = step.due_at - Math.max(Date.now(), failedAt(step));
    this.#resumeAt = Math.min(this.#resumeAt, now() + waitMs);
    return false;
  }

  /** A run that has used half of an attempt's limits goes on in a new one, so that they do not cut a step off. */
  hasRoom({ calls, deadline, target }: Invocation): boolean {
    if (this.#isWindingUp || this.#lease.isRecalled || this.#lease.check) return false;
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
    if (this.errand?.undo) this.#undos.set(step.name, step.status);
    return this.#save(step);
  }

  /** The script has waits to look at, and this attempt has no room for what may follow. */
  postpone(): void {
    this.#resumeAt = now();
    this.pause();
  }

  pauseForWaits(): void {
    this.#waitsDueAt = this.waits.dueAt;
    this.pause();
  }

  /** A limit has stopped the guest. That counts against an undo that was running, so that the others get their turn. */
  stoppedBy({ code, detail }: Fault): void {
    const [step] = this.#running.keys();
    const attempt = step?.attempts.at(-1);
    if (!this.errand?.undo || !step || !attempt) return;
    Object.assign(attempt, { endedAt: Date.now(), error: { name: "Error", code, message: detail } });
    const { retries, undoRetries, backoffMs } = this.defaults;
    countFailure(step, Math.max(retries, undoRetries), backoffMs);
    this.#resumeAt = now() + (step.status === "waiting" ? step.due_at - Date.now() : 0);
    void this.ended(step);
    this.pause();
  }

  /** The guest has stopped. The steps that are stored as running keep how long they ran, and count no failure. */
  cutOff(): void {
    const endedAt = Date.now();
    for (const [step, timer] of this.#running) {
      const attempt = step.attempts.at(-1);
      if (!attempt || endedAt - attempt.startedAt < SHOW_AFTER_MS) continue;
      clearTimeout(timer);
      attempt.endedAt = endedAt;
      void this.#save(step);
    }
  }

  waitEnded(): void {
    this.progress++;
  }

  checked(returned: string | undefined): void {
    if (this.#lease.check) Object.assign(this.#lease.check, { isAnswered: true, returned });
    this.pause();
  }

  uncaught(step: Step): void {
    if (step.status === "failed") this.fatalStep = step;
  }

  pause(): void {
    this.#lease.interrupt("paused");
  }

  #save(step: Step): Promise<void> {
    const { run } = this.#lease;
    return this.#lease.write(() => {
      const saving = this.#records.saveStep(step);
      if (run.undo !== null || !step.attempts.at(-1)?.hasUndo) return [saving];
      run.undo = "ready";
      return [saving, { sql: `UPDATE ${tablesOf(run).runs} SET undo = 'ready' WHERE id = $1`, values: [run.id] }];
    });
  }
}
