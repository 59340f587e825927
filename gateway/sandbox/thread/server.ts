import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { now } from "../../core/clock.ts";
import { JobTable } from "../job-table.ts";
import type { Guest, Hold, Job, JobMessage, MovedJob, ThreadData, ToThread } from "../protocol.ts";
import type { LoadedGuest, Runtime, SuspendedJob } from "../runtime.ts";
import { type Batch, readBatch } from "../wire.ts";
import { type JobHost, ThreadJob } from "./job.ts";
import { Mailbox } from "./mailbox.ts";
import { RoundRobin } from "./round-robin.ts";

/** How long a job may keep the thread before everything else on it is handed back to the pool. */
const SLICE_MS = 4;
/**
 * A guest that computes is checked more often than this. A longer gap is mostly time that the thread spent waiting for
 * a core, which handing work back would only make worse.
 */
const MAX_GAP_MS = 0.5;
/** After this long the thread counts as held whatever the reason, such as slow host calls. */
const STALL_MS = 25;

/**
 * How long a tenant's waiting scripts stay behind one of its own that computes. Moving copies their memory through the
 * HTTP thread, which would let a tenant slow everyone down.
 */
const OWN_TENANT_MS = 500;

/** A guest that has been sent to this thread. */
interface GuestSlot {
  guest: Guest;
  /** Made by its first job. */
  loaded?: LoadedGuest;
}

/** A job that is on this thread, with the state of its guest. */
interface JobSlot {
  job: ThreadJob;
  guest: GuestSlot;
  moved: MovedJob | undefined;
  suspended?: SuspendedJob;
}

/** Makes this thread a member of a `Pool`, running guests with `runtime`. */
export function serveJobs<Code>(runtime: Runtime<Code>): void {
  if (!parentPort) throw new Error("Guests run on worker threads only");
  new JobServer(parentPort, (workerData as ThreadData).batchCount, runtime as Runtime<unknown>).listen();
}

/**
 * Runs the jobs sent to one thread, one at a time. Nothing waits behind a job for more than a slice: after that the
 * thread is held, and it returns its other jobs, the suspended ones too, for other threads to take.
 */
class JobServer {
  readonly #port: MessagePort;
  readonly #runtime: Runtime<unknown>;
  readonly #mailbox: Mailbox;
  readonly #guests = new Map<number, GuestSlot>();
  readonly #jobs = new JobTable<JobSlot>();
  readonly #runnable = new RoundRobin<JobSlot>();
  #running: JobSlot | undefined;
  #sliceEnd = 0;
  #checkedAt = 0;
  #computedMs = 0;
  #hold: Hold | undefined;
  #working = false;

  readonly #jobHost: JobHost = {
    send: (message) => this.#mailbox.send(message),
    post: () => this.#mailbox.flush(),
    interrupt: (time, runningMs) => this.#interrupt(time, runningMs),
    block: (until) => this.#block(until),
  };

  constructor(port: MessagePort, batchCount: Int32Array, runtime: Runtime<unknown>) {
    this.#port = port;
    this.#runtime = runtime;
    this.#mailbox = new Mailbox(port, batchCount, (message) => this.#receive(message));
  }

  listen(): void {
    this.#port.on("message", (batch: Batch) => {
      for (const message of readBatch<ToThread>(batch)) this.#receive(message);
      if (!this.#working) void this.#work();
    });
    this.#mailbox.send({ kind: "ready" });
    this.#mailbox.flush();
  }

  /** Only stores what arrives, so it is safe in the middle of a guest's run. */
  #receive(message: ToThread): void {
    if (message.kind === "load") this.#guests.set(message.guest.id, { guest: message.guest });
    else if (message.kind === "unload") this.#unload(message.guest);
    else if (message.kind === "start") this.#accept(message.job);
    else this.#pass(message);
  }

  #unload(guest: number): void {
    this.#guests.get(guest)?.loaded?.unload();
    this.#guests.delete(guest);
  }

  #accept(job: Job): void {
    if (this.#hold) return this.#mailbox.send({ kind: "returned", job: job.id });
    const guest = this.#guests.get(job.guest) as GuestSlot;
    const slot = { job: new ThreadJob(job, guest.guest, this.#jobHost), guest, moved: job.moved };
    this.#jobs.set(job.id, slot);
    this.#schedule(slot);
  }

  #pass(message: JobMessage): void {
    const slot = this.#jobs.get(message.job);
    slot?.job.receive(message);
    if (!slot && message.kind === "answer") this.#mailbox.send({ kind: "bounced", message });
    else if (slot?.suspended && slot !== this.#running) this.#schedule(slot);
  }

  #schedule(slot: JobSlot): void {
    this.#runnable.add(ownerOf(slot), slot);
  }

  async #work(): Promise<void> {
    this.#working = true;
    for (let slot = this.#runnable.next(); slot; slot = this.#runnable.next()) {
      slot.guest.loaded ??= this.#runtime(slot.job.guest);
      const warming = slot.guest.loaded.warm?.();
      if (warming) {
        this.#mailbox.flush();
        await warming;
        // An answer may have queued it again meanwhile, and this turn will see to that.
        this.#runnable.delete(ownerOf(slot), slot);
      }
      this.#run(slot, slot.guest.loaded);
      this.#mailbox.flushIfDue(this.#runnable.size);
      this.#mailbox.collect();
    }
    this.#mailbox.flush();
    this.#working = false;
  }

  #run(slot: JobSlot, loaded: LoadedGuest): void {
    const { job } = slot;
    const startedAt = now();
    this.#running = slot;
    this.#sliceEnd = startedAt + SLICE_MS;
    this.#checkedAt = startedAt;
    this.#computedMs = 0;
    job.budget.resume();
    advance(slot, loaded);
    job.budget.pause();
    this.#running = undefined;

    const busyMs = now() - startedAt;
    if (job.finished) {
      this.#jobs.delete(job.id);
      const { outcome, budget, hasWaited } = job;
      this.#mailbox.send({ kind: "done", job: job.id, outcome, cpuMs: budget.cpuUsedMs, busyMs, waited: hasWaited });
    } else {
      this.#mailbox.send({ kind: "suspended", job: job.id, busyMs, memoryBytes: slot.suspended?.memoryBytes ?? 0 });
    }
    if (this.#hold) this.#mailbox.send({ kind: "released" });
    this.#hold = undefined;
  }

  #interrupt(time: number, runningMs: number): void {
    this.#computedMs += Math.min(time - this.#checkedAt, MAX_GAP_MS, runningMs);
    this.#checkedAt = time;
    if (time < this.#sliceEnd || !this.#running) return;
    requireStackRoom();
    if (this.#computedMs >= SLICE_MS || runningMs >= STALL_MS) this.#setHold("computing");
    if (this.#hold && runningMs >= OWN_TENANT_MS) this.#handBackOthers(null);
    this.#mailbox.collect();
    this.#running.job.flush();
  }

  #block(until: number): void {
    requireStackRoom();
    const { job } = this.#running as JobSlot;
    const patience = this.#hold ? now() + SLICE_MS : this.#sliceEnd;
    this.#mailbox.collect();
    while (!job.hasNews && now() < until) {
      if (now() >= patience) {
        this.#setHold("waiting");
        this.#computedMs = 0;
      }
      this.#mailbox.sleep(this.#hold === "waiting" ? until : Math.min(until, patience));
    }
  }

  #setHold(by: Hold): void {
    if (this.#hold === by) return;
    this.#hold = by;
    this.#mailbox.send({ kind: "held", job: (this.#running as JobSlot).job.id, by });
    this.#handBackOthers((this.#running as JobSlot).job.guest.tenant);
  }

  #handBackOthers(keptTenant: string | null): void {
    for (const slot of this.#jobs.values()) {
      const stays = slot.suspended && keptTenant !== null && slot.job.guest.tenant === keptTenant;
      if (slot === this.#running || stays) continue;
      this.#runnable.delete(ownerOf(slot), slot);
      this.#handBack(slot);
    }
  }

  #handBack({ job, suspended }: JobSlot): void {
    this.#jobs.delete(job.id);
    this.#mailbox.send({ kind: "returned", job: job.id, moved: suspended && job.toMoved(suspended.pack()) });
    for (const message of job.answers) this.#mailbox.send({ kind: "bounced", message });
  }
}

function ownerOf(slot: JobSlot): unknown {
  return slot.job.caller.tenant ?? slot.guest;
}

/** Runs a job's guest until it has finished or has nothing to do. */
function advance(slot: JobSlot, loaded: LoadedGuest): void {
  const { job, moved } = slot;
  if (!slot.suspended && job.budget.check()) {
    slot.suspended = moved ? loaded.resume?.(job, moved.state) : loaded.start(job);
  }
  while (slot.suspended && !job.finished && job.budget.check()) {
    const next = job.takeAnswer();
    if (!next) return slot.suspended.rest();
    slot.suspended.deliver(next);
  }
  if (job.finished) return;
  slot.suspended?.abandon();
  job.finish(job.budget.fault);
}

const STACK_PROBE = new Array<number>(8192).fill(0);

/**
 * Throws a `RangeError` unless 64 KB of stack are free. A guest can recurse to the edge of the stack before it calls
 * the host, and an overflow halfway through the thread's bookkeeping would lose other requests' jobs.
 */
function requireStackRoom(): void {
  Reflect.apply(Boolean, undefined, STACK_PROBE);
}
