import { now } from "../../core/clock.ts";
import type { Guest } from "../protocol.ts";
import type { JobSpec, PoolJob } from "./job.ts";
import { Lane } from "./lane.ts";
import type { Thread } from "./thread.ts";
import type { ThreadSet } from "./thread-set.ts";

/** Assumed of a guest that has not run yet. */
const FIRST_GUESS_MS = 1;
/** The weight of the latest run in a guest's expected time. */
const SMOOTHING = 0.2;
/** A guest can take this long without holding its thread, as one does that fills fresh memory. */
const HEAVY_RUN_MS = 3;

/** Decides which waiting job runs next, and where. Thread time is shared between owners, not between requests. */
export class FairQueue {
  readonly #threadSet: ThreadSet;
  readonly #lanes = new Map<string | number, Lane>();
  readonly #waiting = new Set<Lane>();
  readonly #expectedMs = new WeakMap<Guest, number>();
  /** Where a new lane starts, so that it neither owes time nor has any saved up. */
  #floorMs = 0;

  constructor(threadSet: ThreadSet) {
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
    job.queuedAt ||= now();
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
        if ((next && next.lane.usedMs <= lane.usedMs) || !this.#threadSet.admits(lane)) continue;
        const thread = this.#threadSet.threadFor(lane);
        if (thread) next = { lane, thread };
        else pressed = lane;
      }
      if (!next) return this.#threadSet.grow(pressed);
      this.#place(next.lane.waiting.first as PoolJob, next.thread);
    }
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

  #place(job: PoolJob, thread: Thread): void {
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
