import { now } from "../../core/clock.ts";
import { JobTable } from "../job-table.ts";
import type { Hold } from "../protocol.ts";
import { Pace } from "./forecast.ts";
import type { PoolJob } from "./job.ts";

/** How long a tenant counts as heavy after its jobs have shown that it is. */
const HEAVY_MS = 1000;
/** This many jobs in a database's queue keep it busy. */
const USEFUL_BLOCKED_JOBS = 3;
/** How long a count of blocked jobs, or a finished job, tells how a lane stands. */
const RECENT_MS = 250;

/** The jobs of one owner: a tenant, or one of the platform's guests. Threads are shared fairly between lanes. */
export class Lane {
  readonly owner: string | number;
  /** In order of arrival. */
  readonly waiting = new JobTable<PoolJob>();
  readonly pace = new Pace();
  /** Queued, running or suspended. The lane exists while there are any. */
  jobs = 0;
  /** Thread time used. The lane that has used least goes first. */
  usedMs: number;
  /** Threads that its jobs keep past their slice, and how many of those compute. */
  held = 0;
  computing = 0;
  /** What its jobs held when they last began to wait, wherever they are now, and the bodies of their open questions. */
  memoryBytes = 0;
  /** The most jobs that it may have on threads. The others wait for as long as their deadlines allow. */
  maxPlaced = Number.POSITIVE_INFINITY;
  /** Its last job blocked its thread for a while. */
  waits = false;
  /** Sent to a thread, and not yet done or suspended there. */
  starting = 0;
  lastDoneAt = 0;
  #heavyUntil = 0;
  #useful = { jobs: 0, countedAt: 0 };

  constructor(owner: string | number, usedMs: number) {
    this.owner = owner;
    this.usedMs = usedMs;
  }

  countHold(by: Hold, change: 1 | -1): void {
    this.held += change;
    if (by !== "computing") return;
    this.computing += change;
    this.markHeavy();
  }

  /** This many of its jobs keep their threads while they queue for a connection. */
  noteBlocked(jobs: number): void {
    this.#useful = { jobs: this.starting - jobs + USEFUL_BLOCKED_JOBS, countedAt: now() };
  }

  /**
   * Another job would only take a thread to join a queue for connections. That holds while the queue moves: behind a
   * long transaction, the next job may be one that needs no connection.
   */
  get isBackedUp(): boolean {
    const { jobs, countedAt } = this.#useful;
    return this.starting >= jobs && now() - Math.min(countedAt, this.lastDoneAt) < RECENT_MS;
  }

  markHeavy(): void {
    if (this.isTenant) this.#heavyUntil = now() + HEAVY_MS;
  }

  /**
   * Whether its next job will probably hold a thread too. A hold shows only after a slice, which is too late to keep
   * the job away from other lanes' threads.
   */
  get isHeavy(): boolean {
    return this.#heavyUntil > 0 && now() < this.#heavyUntil;
  }

  get isTenant(): boolean {
    return typeof this.owner === "string";
  }
}
