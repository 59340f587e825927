import { now } from "../../core/clock.ts";
import type { Guest } from "../protocol.ts";
import type { Crew } from "./crew.ts";
import { Lane } from "./lane.ts";
import type { Thread } from "./thread.ts";
import type { Ticket } from "./ticket.ts";
import type { Work } from "./work.ts";

/** Assumed of a guest that has not run yet. */
const FIRST_GUESS_MS = 1;
/** The weight of the latest run in a guest's expected time. */
const SMOOTHING = 0.2;
/** A guest can take this long without holding its thread, as one does that fills fresh memory. */
const HEAVY_RUN_MS = 3;

/** Decides which waiting job runs next, and where. Thread time is shared between owners, not between requests. */
export class FairQueue {
  readonly #crew: Crew;
  readonly #lanes = new Map<string | number, Lane>();
  readonly #waiting = new Set<Lane>();
  readonly #expectedMs = new WeakMap<Guest, number>();
  /** Where a new lane starts, so that it neither owes time nor has any saved up. */
  #floorMs = 0;

  constructor(crew: Crew) {
    this.#crew = crew;
  }

  get length(): number {
    let length = 0;
    for (const lane of this.#waiting) length += lane.waiting.size;
    return length;
  }

  /** The lane of `work`, which counts it until `leave`. */
  join({ party, guest, maxThreads }: Work): Lane {
    const owner = party ?? guest.id;
    const lane = this.#lanes.get(owner) ?? new Lane(owner, this.#floorMs);
    if (maxThreads && !lane.isTenant) lane.maxPlaced = maxThreads;
    if (lane.jobs++ === 0) this.#lanes.set(owner, lane);
    return lane;
  }

  leave(ticket: Ticket): void {
    this.#unqueue(ticket);
    this.#unplace(ticket);
    if (--ticket.lane.jobs === 0) this.#lanes.delete(ticket.lane.owner);
  }

  /** Queues a new job, or one that a thread has handed back. */
  add(ticket: Ticket): void {
    this.#unplace(ticket);
    ticket.queuedAt ||= now();
    ticket.lane.waiting.set(ticket.job.id, ticket);
    this.#waiting.add(ticket.lane);
  }

  /** Sends waiting jobs to threads for as long as there is room. */
  dispatch(): void {
    while (this.#waiting.size > 0) {
      let next: { lane: Lane; thread: Thread } | undefined;
      let pressed: Lane | undefined;
      for (const lane of this.#waiting) {
        if ((next && next.lane.usedMs <= lane.usedMs) || !this.#crew.admits(lane)) continue;
        const thread = this.#crew.threadFor(lane);
        if (thread) next = { lane, thread };
        else pressed = lane;
      }
      if (!next) return this.#crew.grow(pressed);
      this.#place(next.lane.waiting.first as Ticket, next.thread);
    }
  }

  /** A thread has spent `busyMs` on the job. */
  charge(ticket: Ticket, busyMs: number): void {
    const { guest } = ticket.work;
    const expectedMs = this.#expectedMs.get(guest) ?? FIRST_GUESS_MS;
    // A long run costs the jobs behind it one slice at most, since the thread then hands them back.
    this.#expectedMs.set(guest, expectedMs + SMOOTHING * (Math.min(busyMs, 10) - expectedMs));
    if (expectedMs >= HEAVY_RUN_MS) ticket.lane.markHeavy();
    this.#clearBacklog(ticket);
    ticket.lane.usedMs += busyMs;
  }

  #place(ticket: Ticket, thread: Thread): void {
    this.#unqueue(ticket);
    this.#floorMs = Math.max(this.#floorMs, ticket.lane.usedMs);
    ticket.expectedMs = this.#expectedMs.get(ticket.work.guest) ?? FIRST_GUESS_MS;
    ticket.lane.usedMs += ticket.expectedMs;
    thread.backlogMs += ticket.expectedMs;
    thread.jobs++;
    if (ticket.lane.isHeavy) thread.heavyLane = ticket.lane;
    ticket.lane.starting++;
    ticket.startOn(thread);
  }

  #unqueue(ticket: Ticket): void {
    const { lane } = ticket;
    if (lane.waiting.delete(ticket.job.id) && lane.waiting.size === 0) this.#waiting.delete(lane);
  }

  #unplace(ticket: Ticket): void {
    if (!ticket.thread) return;
    this.#clearBacklog(ticket);
    ticket.thread.jobs--;
    ticket.thread = undefined;
  }

  #clearBacklog(ticket: Ticket): void {
    if (ticket.expectedMs === undefined) return;
    (ticket.thread as Thread).backlogMs -= ticket.expectedMs;
    ticket.lane.starting--;
    ticket.lane.usedMs -= ticket.expectedMs;
    ticket.expectedMs = undefined;
  }
}
