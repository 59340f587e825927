/** What a sandbox thread expects of the code that runs one kind of guest. */
import type { AnswerMessage, Guest } from "./protocol.ts";
import type { ThreadJob } from "./thread/job.ts";

/** A thread's entry file hands one to `serveJobs`. */
export type Runtime<Code> = (guest: Guest<Code>) => LoadedGuest;

export interface LoadedGuest {
  /** Awaited before each turn of a job, for set-up that cannot be synchronous. Runs no guest code. */
  warm?(): Promise<void> | undefined;
  /**
   * Runs the guest until the job has finished, or until it has nothing to do but wait for answers, in which case the
   * returned value takes them. Unless it `maySuspend`, a component blocks the thread instead.
   */
  start(job: ThreadJob, maySuspend?: boolean): SuspendedJob | PinnedJob | undefined;
  /** Takes over a job that another thread packed. Runs no guest code. */
  resume?(job: ThreadJob, state: unknown): SuspendedJob;
  /** Drops idle instances. Jobs that are still suspended run to their end. */
  unload(): void;
}

/** A job that waits without using its thread. */
export interface SuspendedJob {
  /** What it keeps in memory meanwhile. */
  memoryBytes(): number;
  /** Runs the guest on, until it finishes or waits again. */
  deliver(message: AnswerMessage): void;
  /** Its turn is over, and other jobs may run before its next. */
  rest(): void;
  /**
   * Gives up the job as plain data, for `resume` on another thread. Happens in the middle of another guest's run,
   * when that one has outlasted its time slice.
   */
  pack(): unknown;
  /** The job was cancelled or ran out of time: frees what it holds, and runs no guest code. */
  abandon(): void;
}

/** A component's job that waits without using its thread, but whose stack cannot leave that thread. */
export interface PinnedJob extends Pick<SuspendedJob, "memoryBytes" | "abandon"> {
  /** Runs the guest, from its start or on from whatever has arrived, until it finishes, waits or is preempted. */
  proceed(): Promise<void>;
}
