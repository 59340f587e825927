import { now } from "../../core/clock.ts";
import {
  CANCELLED,
  type Fault,
  guestErrorCode,
  internalError,
  overloaded,
  PAST_DEADLINE,
  SHUTTING_DOWN,
} from "../../core/fault.ts";
import { returnSlot } from "../../core/slots.ts";
import { JobTable } from "../job-table.ts";
import type { FromThread, Guest, ServiceWait } from "../protocol.ts";
import { type JobSpec, type Outcome, PoolJob, TENANT_MEMORY_FULL } from "./job.ts";
import type { Lane } from "./lane.ts";
import { FairQueue } from "./queue.ts";
import type { HeldPermit, Thread } from "./thread.ts";
import { ThreadSet, type ThreadSetOptions } from "./thread-set.ts";

const SWEEP_MS = 10;
const RETIRE_EVERY_MS = 1000;
/** How long a job waits for a thread while its owner holds all that it may. */
const BOUND_WAIT_MS = 1000;
/** The same while more calls arrive than their limit admits. A full limit can be many seconds of work. */
const CROWDED_WAIT_MS = 500;
/** How long a thread has to confirm a stop before it is terminated. Metered guests need about a millisecond. */
const STOP_GRACE_MS = 5000;

let lastJob = 0;

export interface PoolOptions extends ThreadSetOptions {
  /** A thread could not start, died or had to be terminated, which no guest should be able to cause. */
  onThreadLost(cause: Error): void;
  onForget?(guest: Guest): void;
}

export interface PoolStats {
  threads: number;
  held: number;
  queued: number;
}

/** Runs guests of one kind on a bounded set of threads, and sees each job to its end. */
export class Pool {
  readonly #options: PoolOptions;
  readonly #threadSet: ThreadSet;
  readonly #queue: FairQueue;
  readonly #jobs = new JobTable<PoolJob>();
  readonly #forgotten = new WeakSet<Guest>();
  readonly #retirer: NodeJS.Timeout;
  #sweeper: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(options: PoolOptions) {
    this.#options = options;
    this.#threadSet = new ThreadSet(options, {
      batch: (thread, messages) => this.#receive(thread, messages),
      lost: (thread, cause) => this.#lose(thread, cause),
      refused: (cause) => this.#failToStart(cause),
    });
    this.#queue = new FairQueue(this.#threadSet, (job) => this.#end(job, NO_TIME));
    this.#retirer = setInterval(() => this.#threadSet.settle(), RETIRE_EVERY_MS).unref();
  }

  get stats(): PoolStats {
    const { threads } = this.#threadSet;
    return { threads: threads.length, held: threads.filter(({ hold }) => hold).length, queued: this.#queue.length };
  }

  /** Starts threads ahead of the first job. */
  warm(): void {
    if (!this.#closed) this.#threadSet.grow();
  }

  /** Resolves with the response as soon as it begins, or with the reason that there is none. */
  run(spec: JobSpec): Promise<Outcome> {
    return new Promise((settle) => {
      const { promoted } = spec;
      const job = new PoolJob(promoted?.job ?? ++lastJob, spec, this.#queue.join(spec), settle);
      this.#jobs.set(job.id, job);
      if (this.#closed) return this.#stop(job, SHUTTING_DOWN);
      this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_MS);
      if (promoted) this.#queue.adopt(job, promoted.thread);
      else this.#queue.add(job);
      spec.cancellation.on(() => (job.goesOn ? job.dropResponse() : this.#stop(job, CANCELLED)));
      this.#queue.dispatch();
    });
  }

  /** Takes the waits of its own jobs, among those of any pool's. */
  countServiceWaits(waits: ServiceWait[]): void {
    const blocked = new Map<Lane, number>();
    for (const [id, ms, isStillWaiting] of waits) {
      const job = this.#jobs.get(id);
      job?.spec.contention.addInnerWait(ms);
      if (isStillWaiting && job?.expectedMs !== undefined) blocked.set(job.lane, (blocked.get(job.lane) ?? 0) + 1);
    }
    for (const [lane, jobs] of blocked) lane.noteBlocked(jobs);
  }

  /** Stops a tenant's jobs that go on whatever becomes of their requests. */
  stopAfterwork(tenant: string): void {
    for (const job of this.#jobs.values())
      if (job.goesOn && job.spec.caller.tenant === tenant) this.#stop(job, CANCELLED);
  }

  /** Frees a guest's code and instances on every thread. Jobs that still need it load it again, for as long as they run. */
  forget(guest: Guest): void {
    this.#forgotten.add(guest);
    this.#options.onForget?.(guest);
    for (const thread of this.#threadSet.threads) thread.unload(guest.id);
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#retirer);
    clearInterval(this.#sweeper);
    for (const job of this.#jobs.values()) this.#end(job, SHUTTING_DOWN);
    await Promise.all([...this.#threadSet.threads].map((thread) => this.#threadSet.dismiss(thread)));
  }

  #receive(thread: Thread, messages: FromThread[]): void {
    thread.lastUsedAt = now();
    for (const message of messages) {
      if (message.kind === "ready") thread.ready = true;
      else if (message.kind === "released") thread.setHold(undefined);
      else if (message.kind === "bounced") this.#jobs.get(message.message.job)?.tell(message.message);
      else {
        const job = this.#jobs.get(message.job);
        if (job) this.#hear(thread, job, message);
      }
    }
    this.#queue.dispatch();
  }

  #hear(thread: Thread, job: PoolJob, message: Extract<FromThread, { job: number }>): void {
    job.isSimple &&= message.kind === "log" || (message.kind === "done" && !message.waited);
    switch (message.kind) {
      case "called":
        return job.spec.direct?.called(job.findPermit(message.permit) as HeldPermit, message);
      case "served":
        if (message.code === "RATE_LIMITED") job.spec.contention.addRefusal();
        return job.spec.served(message);
      case "done":
        this.#queue.charge(job, message.busyMs);
        job.lane.waits = message.waited;
        job.lane.lastDoneAt = thread.lastUsedAt;
        job.spec.contention.addWait(message.waitedMs);
        this.#queue.noteRunTime(job, thread.lastUsedAt);
        if (message.outcome) job.answer(message.outcome);
        return this.#end(job, undefined, message.cpuMs);
      case "suspended":
        if (!job.hold(message.memoryBytes)) this.#stop(job, NO_MEMORY);
        return this.#queue.charge(job, message.busyMs);
      case "held":
        thread.setHold({ by: message.by, lane: job.lane });
        return this.warm();
      case "returned":
        job.takeBack(message);
        return job.stoppedAt === undefined ? this.#queue.add(job) : this.#end(job);
      case "response":
        this.#queue.noteRunTime(job, thread.lastUsedAt);
        return job.answer(message.response);
      case "goesOn":
        job.goesOn = true;
        return;
      case "question":
        return void job.ask(message).catch((bug) => this.#stop(job, internalError(bug)));
      case "withdraw":
        return job.withdraw(message.question);
      case "log":
        return job.spec.log(message.record);
      default:
        return job.pipes.receive(message);
    }
  }

  /** Answers the caller at once. The job itself ends when its thread confirms. */
  #stop(job: PoolJob, fault: Fault): void {
    if (job.stoppedAt !== undefined || !this.#jobs.get(job.id)) return;
    if (!job.thread) return this.#end(job, fault);
    if (fault !== PAST_DEADLINE) job.startedAt = undefined;
    job.answer(fault);
    job.stoppedAt = now();
    job.withdrawAll();
    job.tell({ kind: "cancel", job: job.id });
  }

  #end(job: PoolJob, fault?: Fault, cpuMs = 0): void {
    if (fault) job.answer(fault);
    if (!job.thread && job.queuedAt > 0) job.countWait(now());
    this.#jobs.delete(job.id);
    this.#queue.leave(job);
    job.end(cpuMs);
    if (this.#forgotten.has(job.spec.guest)) this.forget(job.spec.guest);
  }

  #sweep(): void {
    const time = now();
    this.#queue.shed(time);
    // A bound on a lane may have lapsed.
    this.#queue.dispatch();
    for (const job of this.#jobs.values()) {
      const { thread, stoppedAt, data } = job;
      if (thread && stoppedAt !== undefined && time - Math.max(stoppedAt, thread.lastUsedAt) > STOP_GRACE_MS) {
        this.#lose(thread, new Error(`The thread did not stop "${job.spec.guest.name}" when told to`));
      } else if (time >= data.deadline) this.#stop(job, job.isUnstarted ? NO_TIME : PAST_DEADLINE);
      else if (job.isUnstarted && this.#hasWaitedEnough(job, time)) this.#stop(job, NO_THREAD);
    }
    if (this.#jobs.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }

  #hasWaitedEnough({ queuedAt, spec, lane }: PoolJob, time: number): boolean {
    const waitedMs = time - queuedAt;
    if (waitedMs > CROWDED_WAIT_MS && spec.limit?.isCrowded) return true;
    return waitedMs > BOUND_WAIT_MS && this.#threadSet.isAtBound(lane);
  }

  #lose(thread: Thread, cause: Error): void {
    thread.setHold(undefined);
    void this.#threadSet.dismiss(thread);
    if (!thread.ready) return this.#failToStart(cause);
    this.#options.onThreadLost(cause);
    const onThread = [...this.#jobs.values()].filter((job) => job.thread === thread);
    const [inUse] = onThread.flatMap((job) => job.findPermit(thread.permitInUse[0] as number) ?? []);
    if (inUse) returnSlot(inUse.permit.slots);
    for (const job of onThread) {
      const { kind } = job.spec.guest;
      // Nothing tells which of several was the cause.
      const code = onThread.length === 1 ? guestErrorCode(kind) : "UNAVAILABLE";
      this.#end(job, { code, detail: `The ${kind}'s thread failed.`, cause: cause.stack });
    }
    this.#queue.dispatch();
  }

  /** The waiting jobs make do with the threads that there are. */
  #failToStart(cause: Error): void {
    this.#options.onThreadLost(cause);
    this.#threadSet.pauseGrowth(() => this.#queue.dispatch());
    if (this.#threadSet.threads.length > 0) return;
    const fault = { ...overloaded("No thread could be started."), cause: cause.stack };
    for (const job of this.#jobs.values()) this.#end(job, fault);
  }
}

const NO_TIME = overloaded("The call would wait too long for its turn to finish in time.");
const NO_THREAD = overloaded("All the threads that this call may use are busy.");
const NO_MEMORY: Fault = { ...TENANT_MEMORY_FULL, limit: "memory" };
