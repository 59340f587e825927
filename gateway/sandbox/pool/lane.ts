import { JobTable } from "../job-table.ts";
import type { Hold } from "../protocol.ts";
import type { Ticket } from "./ticket.ts";

/** The jobs of one owner: a tenant, or one of the platform's guests. Threads are shared fairly between lanes. */
export class Lane {
  readonly owner: string | number;
  /** In order of arrival. */
  readonly waiting = new JobTable<Ticket>();
  /** Queued, running or suspended. The lane exists while there are any. */
  jobs = 0;
  /** Thread time used. The lane that has used least goes first. */
  usedMs: number;
  /** Threads that its jobs keep past their slice, and how many of those compute. */
  held = 0;
  computing = 0;
  /** What its jobs held when they last began to wait, wherever they are now. */
  memoryBytes = 0;
  /** With this many on threads, its other jobs wait their turn for as long as their deadlines allow. */
  maxPlaced = Number.POSITIVE_INFINITY;
  /** Its last job blocked its thread for a while. */
  waits = false;

  constructor(owner: string | number, usedMs: number) {
    this.owner = owner;
    this.usedMs = usedMs;
  }

  countHold(by: Hold, change: 1 | -1): void {
    this.held += change;
    if (by === "computing") this.computing += change;
  }

  get isTenant(): boolean {
    return typeof this.owner === "string";
  }
}
