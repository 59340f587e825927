import type { StepPolicy } from "../capabilities/steps/policy.ts";
import type { NewRun, Run } from "./ledger/rows.ts";

/** The attempt at a run that a call belongs to. The modules that its script calls belong to it too. */
export interface RunScope {
  readonly run: Run;
  readonly steps: StepPolicy;
  /** Stores the runs of an event, or else stops the attempt. */
  store(runs: NewRun[]): Promise<void>;
}
