import { randomUUID } from "node:crypto";
import {
  DEFAULT_BACKOFF_MS,
  type Errand,
  type StepFailure,
  type WaitRequest,
} from "../../../sdk/runtime/step-protocol.ts";
import { backoffDelayMs } from "../../core/backoff.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { now } from "../../core/clock.ts";
import type { Invocation } from "../../invoke/invocation.ts";
import { sleep } from "../timers/index.ts";

export type WaitKind = WaitRequest["kind"];

/** One try at a step. It has no `endedAt` if it was cut off. A wait is a step with a single attempt. */
export interface StepAttempt {
  startedAt: number;
  endedAt?: number;
  error?: StepFailure;
  wait?: WaitKind;
  /** The size of a wait's page, which is stored apart until it ends. */
  pageBytes?: number;
  /** Counts the run's attempts at steps, and its waits, as they end. */
  turn?: number;
  hasUndo?: true;
}

export interface Step {
  name: string;
  position: number;
  /** `waiting` for a retry until `due_at`, or as a wait. */
  status: "running" | "waiting" | "completed" | "failed";
  due_at: number;
  attempts: StepAttempt[];
  /** JSON, or "" for none. */
  result: string;
}

/** For a step whose last attempt has an error: it waits for its next, or has failed if it has no retries left. */
export function countFailure(step: Step, retries: number, backoffMs: number): void {
  const failures = step.attempts.filter(({ error }) => error).length;
  step.status = failures > retries ? "failed" : "waiting";
  if (step.status === "waiting") step.due_at = Date.now() + backoffDelayMs(backoffMs, failures);
}

/** A page has been checked by now. */
export type CheckedWait =
  Exclude<WaitRequest, { kind: "page" }> | { kind: "page"; title: string; json: string; validates: boolean };

export interface WaitPolicy {
  /** Resolves once it is stored. */
  begin(step: Step, request: CheckedWait): Promise<void>;
  /** Ends the one that was over first, if any is, and stores it as `complete` gives it. The run listens to no others. */
  endOneOf(steps: Step[], complete: (step: Step, result: string) => Step): Promise<Step | undefined>;
}

/** What differs between the steps of a run and those of an HTTP request. */
export interface StepPolicy {
  /** Makes the idempotency keys unique. */
  readonly id: string;
  readonly defaults: { retries: number; backoffMs: number; undoRetries: number };
  /** The steps of earlier attempts. Undefined where steps are not stored. */
  readonly earlier: Step[] | undefined;
  readonly errand?: Errand | undefined;
  /** Undefined where nothing can wait. */
  readonly waits?: WaitPolicy;
  /** Whether it masks secrets itself as it stores a step, and so replays an error as it was thrown. */
  readonly hidesSecrets?: boolean;
  /** Whether the step runs now, which may take a wait. It is parked if not, unless this has marked it as failed. */
  admit(step: Step, invocation: Invocation, cancellation: Cancellation): boolean | Promise<boolean>;
  /** Whether a step that is new would run now. */
  hasRoom(invocation: Invocation): boolean;
  /** Whether a failure is to be put down to the attempt's limits, and not counted against the step. */
  excuses?(failure: StepFailure, invocation: Invocation): boolean;
  began?(step: Step): void;
  /** The step's function has returned or thrown. The script goes on when this resolves. */
  ended?(step: Step): Promise<void>;
  uncaught?(step: Step): void;
  pause?(): void;
  /** Ends the attempt, and leaves the run waiting for those that `endOneOf` has just looked at. */
  pauseForWaits?(): void;
  /** Ends the attempt, for another to follow at once. */
  postpone?(): void;
  waitEnded?(): void;
  /** What a page's `validate` has returned, as JSON. Undefined if it threw. */
  checked?(returned: string | undefined): void;
}

/** Nothing is stored, and a retry waits in place. One that would come after the deadline is given up at once. */
export function requestPolicy(): StepPolicy {
  return {
    id: randomUUID(),
    defaults: { retries: 0, backoffMs: DEFAULT_BACKOFF_MS, undoRetries: 0 },
    earlier: undefined,
    hasRoom: () => true,
    async admit(step, { deadline }, cancellation) {
      const ms = step.due_at - Date.now();
      if (ms <= 0) return true;
      if (now() + ms < deadline) await sleep(ms, deadline, cancellation);
      else step.status = "failed";
      return step.status !== "failed";
    },
  };
}
