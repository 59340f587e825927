import { now } from "../../core/clock.ts";
import { CANCELLED, type Fault, guestErrorCode, internalError, overloaded, PAST_DEADLINE } from "../../core/fault.ts";
import { JobTable } from "../job-table.ts";
import type { FromThread, Guest } from "../protocol.ts";
import { Crew, type CrewOptions } from "./crew.ts";
import { FairQueue } from "./queue.ts";
import type { Thread } from "./thread.ts";
import { type Outcome, Ticket } from "./ticket.ts";
import type { Work } from "./work.ts";

const SWEEP_MS = 10;
const RETIRE_EVERY_MS = 1000;
/** How long a job waits for a thread while its owner holds all that it may. */
const BOUND_WAIT_MS = 1000;
/** The same while more calls arrive than their limit admits. A full limit can be many seconds of work. */
const CROWDED_WAIT_MS = 500;
/** How long a thread has to confirm a stop before it is terminated. Metered guests need about a millisecond. */
const STOP_GRACE_MS = 5000;

export interface PoolOptions extends CrewOptions {
  /** A thread died or had to be terminated, which no guest should be able to cause. */
  onThreadLost(cause: Error): void;
}

export interface PoolStats {
  threads: number;
  held: number;
  queued: number;
}

/** Runs guests of one kind on a bounded set of threads, and sees each job to its end. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #crew: Crew;
  readonly #queue: FairQueue;
  readonly #tickets = new JobTable<Ticket>();
  readonly #forgotten = new WeakSet<Guest>();
  readonly #retirer: NodeJS.Timeout;
  #sweeper: NodeJS.Timeout | undefined;
  #nextJob = 1;
  #closed = false;

  constructor(options: PoolOptions) {
    this.#options = options;
    this.#crew = new Crew(options, {
      batch: (thread, messages) => this.#receive(thread, messages),
      lost: (thread, cause) => this.#lose(thread, cause),
    });
    this.#queue = new FairQueue(this.#crew);
    this.#retirer = setInterval(() => this.#crew.settle(), RETIRE_EVERY_MS).unref();
  }

  get stats(): PoolStats {
    const { threads } = this.#crew;
    return { threads: threads.length, held: threads.filter(({ hold }) => hold).length, queued: this.#queue.length };
  }

  /** Starts threads ahead of the first job. */
  warm(): void {
    if (!this.#closed) this.#crew.grow();
  }

  /** Resolves with the response as soon as it begins, or with the reason that there is none. */
  run(work: Work): Promise<Outcome> {
    return new Promise((settle) => {
      const ticket = new Ticket(this.#nextJob++, work, this.#queue.join(work), settle);
      this.#tickets.set(ticket.job.id, ticket);
      if (this.#closed) return this.#stop(ticket, SHUTTING_DOWN);
      this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS);
      this.#queue.add(ticket);
      work.cancellation.on(() => this.#stop(ticket, CANCELLED));
      this.#queue.dispatch();
    });
  }

  /** Frees a guest's code and instances on every thread. Jobs that still need it load it again, for as long as they run. */
  forget(guest: Guest): void {
    this.#forgotten.add(guest);
    for (const thread of this.#crew.threads) thread.unload(guest.id);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#retirer);
    clearInterval(this.#sweeper);
    for (const ticket of this.#tickets.values()) this.#end(ticket, SHUTTING_DOWN);
    await Promise.all([...this.#crew.threads].map((thread) => this.#crew.dismiss(thread)));
  }

  #receive(thread: Thread, messages: FromThread[]): void {
    thread.lastUsedAt = now();
    for (const message of messages) {
      if (message.kind === "ready") thread.ready = true;
      else if (message.kind === "released") thread.setHold(undefined);
      else if (message.kind === "bounced") this.#tickets.get(message.message.job)?.tell(message.message);
      else {
        const ticket = this.#tickets.get(message.job);
        if (ticket) this.#hear(thread, ticket, message);
      }
    }
    this.#queue.dispatch();
  }

  #hear(thread: Thread, ticket: Ticket, message: Extract<FromThread, { job: number }>): void {
    switch (message.kind) {
      case "done":
        this.#queue.charge(ticket, message.busyMs);
        ticket.lane.waits = message.waited;
        if (message.outcome) ticket.answer(message.outcome);
        return this.#end(ticket, undefined, message.cpuMs);
      case "suspended":
        if (!ticket.hold(message.memoryBytes)) this.#stop(ticket, NO_MEMORY);
        return this.#queue.charge(ticket, message.busyMs);
      case "held":
        thread.setHold({ by: message.by, lane: ticket.lane });
        return this.warm();
      case "returned":
        ticket.job.moved = message.moved ?? ticket.job.moved;
        return ticket.stoppedAt === undefined ? this.#queue.add(ticket) : this.#end(ticket);
      case "response":
        return ticket.answer(message.response);
      case "question":
        return void ticket.ask(message).catch((bug) => this.#stop(ticket, internalError(bug)));
      case "withdraw":
        return ticket.withdraw(message.question);
      case "log":
        return ticket.work.log(message.record);
      default:
        return ticket.pipes.receive(message);
    }
  }

  /** Answers the caller at once. The job itself ends when its thread confirms. */
  #stop(ticket: Ticket, fault: Fault): void {
    if (ticket.stoppedAt !== undefined || !this.#tickets.get(ticket.job.id)) return;
    if (!ticket.thread) return this.#end(ticket, fault);
    ticket.answer(fault);
    ticket.stoppedAt = now();
    ticket.withdrawAll();
    ticket.tell({ kind: "cancel", job: ticket.job.id });
  }

  #end(ticket: Ticket, fault?: Fault, cpuMs = 0): void {
    if (fault) ticket.answer(fault);
    this.#tickets.delete(ticket.job.id);
    this.#queue.leave(ticket);
    ticket.end(cpuMs);
    if (this.#forgotten.has(ticket.work.guest)) this.forget(ticket.work.guest);
  }

  #sweep(): void {
    const time = now();
    for (const ticket of this.#tickets.values()) {
      const { thread, stoppedAt, job } = ticket;
      if (thread && stoppedAt !== undefined && time - Math.max(stoppedAt, thread.lastUsedAt) > STOP_GRACE_MS) {
        this.#lose(thread, new Error(`The thread did not stop "${ticket.work.guest.name}" when told to`));
      } else if (time >= job.deadline) this.#stop(ticket, thread ? PAST_DEADLINE : NEVER_STARTED);
      else if (!thread && !job.moved && this.#hasWaitedEnough(ticket, time)) this.#stop(ticket, NO_THREAD);
    }
    if (this.#tickets.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #hasWaitedEnough({ queuedAt, work, lane }: Ticket, time: number): boolean {
    const waitedMs = time - queuedAt;
    if (waitedMs > CROWDED_WAIT_MS && work.limit?.isCrowded) return true;
    return waitedMs > BOUND_WAIT_MS && this.#crew.isAtBound(lane);
  }

  /** A thread that dies before it is ready would do so again, so the queued jobs fail with it. */
  #lose(thread: Thread, cause: Error): void {
    thread.setHold(undefined);
    void this.#crew.dismiss(thread);
    this.#options.onThreadLost(cause);
    for (const ticket of this.#tickets.values()) {
      if (ticket.thread !== thread && (thread.ready || ticket.thread)) continue;
      const { kind } = ticket.work.guest;
      this.#end(ticket, { code: guestErrorCode(kind), detail: `The ${kind}'s thread failed.`, cause: cause.stack });
    }
    this.#queue.dispatch();
  }
}

const SHUTTING_DOWN = overloaded("The gateway is shutting down.");
const NEVER_STARTED: Fault = { code: "TIMEOUT", detail: "No thread came free within the time limit." };
const NO_THREAD = overloaded("All the threads that this call may use are busy.");
const NO_MEMORY: Fault = { ...overloaded("The tenant's calls hold all the memory that they may."), limit: "memory" };
