import type { StepFailure } from "../../../sdk/capabilities/steps.ts";
import type { Step } from "../../background/ledger/rows.ts";
import type { Invocation } from "../../invoke/operation.ts";
import type { Asking } from "../../sandbox/pool/work.ts";

/** What differs between the steps of a run and those of an HTTP request. */
export interface StepPolicy {
  /** Makes the idempotency keys unique. */
  readonly id: string;
  readonly defaults: { retries: number; backoffMs: number };
  /** The steps of earlier attempts. Undefined where steps are not stored. */
  readonly earlier: Step[] | undefined;
  /** Whether the step runs now, which may take a wait. It is parked if not, unless this has marked it as failed. */
  admit(step: Step, invocation: Invocation, asking: Asking): boolean | Promise<boolean>;
  /** Whether a step that is new would run now. */
  hasRoom(invocation: Invocation): boolean;
  /** Whether a failure is to be put down to the attempt's limits, and not counted against the step. */
  excuses?(failure: StepFailure, invocation: Invocation): boolean;
  began?(step: Step): void;
  /** The step's function has returned or thrown. The script goes on when this resolves. */
  ended?(step: Step): Promise<void>;
  uncaught?(step: Step): void;
  pause?(): void;
}
