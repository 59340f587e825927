/** The guests and jobs that are on a thread, and one turn of such a job. */
import type { Guest, MovedJob, Permit } from "../protocol.ts";
import type { LoadedGuest, PinnedJob, SuspendedJob } from "../runtime.ts";
import type { ThreadJob } from "./job.ts";

export interface HostedGuest {
  guest: Guest;
  /** Made by its first job. */
  loaded?: LoadedGuest;
  permits?: Permit[];
}

export interface HostedJob {
  job: ThreadJob;
  guest: HostedGuest;
  moved?: MovedJob;
  /** The state of its guest, in one of these, once that has started. */
  suspended?: SuspendedJob;
  pinned?: PinnedJob;
}

export function ownerOf(hosted: HostedJob): unknown {
  return hosted.job.caller.tenant ?? hosted.guest;
}

/** Runs a job's guest until it has finished or has nothing to do. Only a pinned job gives a promise. */
export function advance(hosted: HostedJob, maySuspend = true): Promise<void> | undefined {
  const { job, moved } = hosted;
  if (!hosted.suspended && !hosted.pinned && job.budget.check()) {
    const loaded = hosted.guest.loaded as LoadedGuest;
    const started = moved ? loaded.resume?.(job, moved.state) : loaded.start(job, maySuspend);
    if (started && "proceed" in started) hosted.pinned = started;
    else hosted.suspended = started;
  }
  if (hosted.pinned && job.budget.check()) return hosted.pinned.proceed();
  while (hosted.suspended && !job.finished && job.budget.check()) {
    const next = job.takeAnswer();
    if (!next) return undefined;
    hosted.suspended.deliver(next);
  }
  if (job.finished) return undefined;
  (hosted.suspended ?? hosted.pinned)?.abandon();
  job.finish(job.budget.fault);
  return undefined;
}
