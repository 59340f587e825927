import { now } from "../../core/clock.ts";
import { type Guest, isAwaited } from "../protocol.ts";
import { RunTimes } from "./forecast.ts";
import type { JobSpec, PoolJob } from "./job.ts";
import { Lane } from "./lane.ts";
import type { Thread } from "./thread.ts";
import type { ThreadSet } from "./thread-set.ts";

/** Assumed of a guest that has not run yet. */
const FIRST_GUESS_MS = 1;
/** The weight of the latest run in a guest's expected time. */
const SMOOTHING = 0.2;
/** An expected run this long makes a lane heavy, though it is too short to hold a thread. */
const HEAVY_RUN_MS = 3;
/** A job that has waited less than this is in no real queue, and is never refused for lack of time. */
const BRIEF_WAIT_MS = 20;
/** A job needs this much time left beyond its guest's recent runs. */
const SPARE_MS = 20;
/** A forecast wait is taken as this much longer, so that the jobs that stay in a full queue are not all close calls. */
const FORECAST_MARGIN = 1.2;

/** Decides which waiting job runs next, and where. Thread time is shared between owners, not between requests. */
export class FairQueue {
  readonly #threadSet: ThreadSet;
  readonly #lanes = new Map<string | number, Lane>();
  readonly #waiting = new Set<Lane>();
  readonly #expectedMs = new WeakMap<Guest, number>();
  readonly #runTimes = new WeakMap<Guest, RunTimes>();
  readonly #refuse: (job: PoolJob) => void;
  /** Where a new lane starts, so that it neither owes time nor has any saved up. */
  #floorMs = 0;

  /** `refuse` ends a job that cannot finish in the time that it has left. */
  constructor(threadSet: ThreadSet, refuse: (job: PoolJob) => void) {
    this.#refuse = refuse;
    this.#threadSet = threadSet;
  }

  get length(): number {
    let length = 0;
    for (const lane of this.#waiting) length += lane.waiting.size;
    return length;
  }

  /** The lane of `spec`, which counts it until `leave`. */
  join({ party, guest, maxThreads }: JobSpec): Lane {
    const owner = party ?? guest.id;
    const lane = this.#lanes.get(owner) ?? new Lane(owner, this.#floorMs);
    if (maxThreads && !lane.isTenant) lane.maxPlaced = maxThreads;
    if (lane.jobs++ === 0) this.#lanes.set(owner, lane);
    return lane;
  }

  leave(job: PoolJob): void {
    this.#unqueue(job);
    this.#unplace(job);
    if (--job.lane.jobs === 0) this.#lanes.delete(job.lane.owner);
  }

  /** Queues a new job, or one that a thread has handed back. */
  add(job: PoolJob): void {
    this.#unplace(job);
    job.waitCountedAt = now();
    job.queuedAt ||= job.waitCountedAt;
    job.lane.waiting.set(job.id, job);
    this.#waiting.add(job.lane);
  }

  /** Counts a job that `thread` has begun by itself. */
  adopt(job: PoolJob, thread: Thread): void {
    this.#count(job, thread);
    job.thread = thread;
  }

  /** Sends waiting jobs to threads for as long as there is room. */
  dispatch(): void {
    while (this.#waiting.size > 0) {
      let next: { lane: Lane; thread: Thread } | undefined;
      let pressed: Lane | undefined;
      for (const lane of this.#waiting) {
        if ((next && next.lane.usedMs <= lane.usedMs) || !this.#admits(lane)) continue;
        const thread = this.#threadSet.threadFor(lane);
        if (thread) next = { lane, thread };
        else pressed = lane;
      }
      if (!next) return this.#threadSet.grow(pressed);
      const [job, time] = [next.lane.waiting.first as PoolJob, now()];
      job.countWait(time);
      if (this.#isTooLate(job, time)) this.#refuse(job);
      else this.#place(job, next.thread, time);
    }
  }

  /** Refuses the waiting jobs whose turn would come too late, at the pace of their queue. */
  shed(time: number): void {
    for (const lane of this.#waiting) {
      const isAdmitted = this.#admits(lane);
      if (isAdmitted && this.#threadSet.isGrowing) lane.pace.reset();
      const { msPerJob } = lane.pace;
      let ahead = 0;
      for (const job of lane.waiting.values()) {
        job.countWait(time);
        job.isHeldBack ||= !isAdmitted;
        if (this.#isTooLate(job, time, FORECAST_MARGIN * ahead * msPerJob)) this.#refuse(job);
        else ahead++;
      }
    }
  }

  /** The job's guest has answered, or has run out of time. */
  noteRunTime(job: PoolJob, time: number): void {
    if (job.startedAt === undefined) return;
    const { guest } = job.spec;
    const runTimes = this.#runTimes.get(guest) ?? new RunTimes();
    this.#runTimes.set(guest, runTimes);
    runTimes.add(time - job.startedAt);
    job.startedAt = undefined;
  }

  /** A thread has spent `busyMs` on the job. */
  charge(job: PoolJob, busyMs: number): void {
    const { guest } = job.spec;
    const expectedMs = this.#expectedMs.get(guest) ?? FIRST_GUESS_MS;
    // A long run costs the jobs behind it one slice at most, since the thread then hands them back.
    this.#expectedMs.set(guest, expectedMs + SMOOTHING * (Math.min(busyMs, 10) - expectedMs));
    if (expectedMs >= HEAVY_RUN_MS) job.lane.markHeavy();
    this.#clearBacklog(job);
    job.lane.usedMs += busyMs;
  }

  #neededMs({ spec }: PoolJob): number {
    return this.#runTimes.get(spec.guest)?.neededMs ?? 0;
  }

  #isTooLate(job: PoolJob, time: number, furtherWaitMs = 0): boolean {
    const { contention, deadline, event } = job.spec;
    if (contention.waitedMs + furtherWaitMs < BRIEF_WAIT_MS || !job.isUnstarted || !isAwaited(event)) return false;
    const neededMs = this.#neededMs(job) + SPARE_MS;
    return time + furtherWaitMs + (appliesTo(job, neededMs) ? neededMs : SPARE_MS) > deadline;
  }

  /** Whether the lane may start its next job. One that needs half of its time or more must get a core to itself. */
  #admits(lane: Lane): boolean {
    const job = lane.computing > 0 && (lane.waiting.first as PoolJob);
    return this.#threadSet.admits(lane, job && 2 * this.#neededMs(job) > job.spec.deadline - job.queuedAt);
  }

  #place(job: PoolJob, thread: Thread, time: number): void {
    if (job.isUnstarted && isAwaited(job.spec.event)) job.startedAt = time;
    if (time - job.queuedAt < BRIEF_WAIT_MS) job.lane.pace.reset();
    else if (job.isUnstarted) job.lane.pace.note(time);
    this.#unqueue(job);
    this.#count(job, thread);
    job.startOn(thread);
  }

  #count(job: PoolJob, thread: Thread): void {
    this.#floorMs = Math.max(this.#floorMs, job.lane.usedMs);
    job.expectedMs = this.#expectedMs.get(job.spec.guest) ?? FIRST_GUESS_MS;
    job.lane.usedMs += job.expectedMs;
    thread.backlogMs += job.expectedMs;
    thread.jobs++;
    if (job.lane.isHeavy) thread.heavyLane = job.lane;
    job.lane.starting++;
  }

  #unqueue(job: PoolJob): void {
    const { lane } = job;
    if (lane.waiting.delete(job.id) && lane.waiting.size === 0) this.#waiting.delete(lane);
  }

  #unplace(job: PoolJob): void {
    if (!job.thread) return;
    this.#clearBacklog(job);
    job.thread.jobs--;
    job.thread = undefined;
  }

  #clearBacklog(job: PoolJob): void {
    if (job.expectedMs === undefined) return;
    (job.thread as Thread).backlogMs -= job.expectedMs;
    job.lane.starting--;
    job.lane.usedMs -= job.expectedMs;
    job.expectedMs = undefined;
  }
}

/**
 * Whether the guest's recent run time should be expected of this job. Its routes differ, so not if the caller allows
 * much less time, nor if the job has only been waiting briefly for a thread to start.
 */
function appliesTo({ spec, queuedAt, isHeldBack }: PoolJob, neededMs: number): boolean {
  const allowedMs = spec.deadline - queuedAt;
  if (!isHeldBack) return neededMs <= allowedMs / 2;
  return neededMs <= allowedMs || !spec.isCallersDeadline;
}
