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
interface HostedGuest {
  guest: Guest;
  /** Made by its first job. */
  loaded?: LoadedGuest;
}

/** A job that is on this thread, with the state of its guest. */
interface HostedJob {
  job: ThreadJob;
  guest: HostedGuest;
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
  readonly #guests = new Map<number, HostedGuest>();
  readonly #jobs = new JobTable<HostedJob>();
  readonly #runnable = new RoundRobin<HostedJob>();
  #running: HostedJob | undefined;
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
    const guest = this.#guests.get(job.guest) as HostedGuest;
    const hosted = { job: new ThreadJob(job, guest.guest, this.#jobHost), guest, moved: job.moved };
    this.#jobs.set(job.id, hosted);
    this.#schedule(hosted);
  }

  #pass(message: JobMessage): void {
    const hosted = this.#jobs.get(message.job);
    hosted?.job.receive(message);
    if (!hosted && message.kind === "answer") this.#mailbox.send({ kind: "bounced", message });
    else if (hosted?.suspended && hosted !== this.#running) this.#schedule(hosted);
  }

  #schedule(hosted: HostedJob): void {
    this.#runnable.add(ownerOf(hosted), hosted);
  }

  async #work(): Promise<void> {
    this.#working = true;
    for (let hosted = this.#runnable.next(); hosted; hosted = this.#runnable.next()) {
      hosted.guest.loaded ??= this.#runtime(hosted.job.guest);
      const warming = hosted.guest.loaded.warm?.();
      if (warming) {
        this.#mailbox.flush();
        await warming;
        // An answer may have queued it again meanwhile, and this turn will see to that.
        this.#runnable.delete(ownerOf(hosted), hosted);
      }
      this.#run(hosted, hosted.guest.loaded);
      this.#mailbox.flushIfDue(this.#runnable.size);
      this.#mailbox.collect();
    }
    this.#mailbox.flush();
    this.#working = false;
  }

  #run(hosted: HostedJob, loaded: LoadedGuest): void {
    const { job } = hosted;
    const startedAt = now();
    this.#running = hosted;
    this.#sliceEnd = startedAt + SLICE_MS;
    this.#checkedAt = startedAt;
    this.#computedMs = 0;
    job.budget.resume();
    advance(hosted, loaded);
    job.budget.pause();
    this.#running = undefined;

    const busyMs = now() - startedAt;
    if (job.finished) {
      this.#jobs.delete(job.id);
      const { outcome, budget, hasWaited } = job;
      this.#mailbox.send({ kind: "done", job: job.id, outcome, cpuMs: budget.cpuUsedMs, busyMs, waited: hasWaited });
    } else {
      this.#mailbox.send({ kind: "suspended", job: job.id, busyMs, memoryBytes: hosted.suspended?.memoryBytes ?? 0 });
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
    const { job } = this.#running as HostedJob;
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
    this.#mailbox.send({ kind: "held", job: (this.#running as HostedJob).job.id, by });
    this.#handBackOthers((this.#running as HostedJob).job.guest.tenant);
  }

  #handBackOthers(keptTenant: string | null): void {
    for (const hosted of this.#jobs.values()) {
      const stays = hosted.suspended && keptTenant !== null && hosted.job.guest.tenant === keptTenant;
      if (hosted === this.#running || stays) continue;
      this.#runnable.delete(ownerOf(hosted), hosted);
      this.#handBack(hosted);
    }
  }

  #handBack({ job, suspended }: HostedJob): void {
    this.#jobs.delete(job.id);
    this.#mailbox.send({ kind: "returned", job: job.id, moved: suspended && job.toMoved(suspended.pack()) });
    for (const message of job.answers) this.#mailbox.send({ kind: "bounced", message });
  }
}

function ownerOf(hosted: HostedJob): unknown {
  return hosted.job.caller.tenant ?? hosted.guest;
}

/** Runs a job's guest until it has finished or has nothing to do. */
function advance(hosted: HostedJob, loaded: LoadedGuest): void {
  const { job, moved } = hosted;
  if (!hosted.suspended && job.budget.check()) {
    hosted.suspended = moved ? loaded.resume?.(job, moved.state) : loaded.start(job);
  }
  while (hosted.suspended && !job.finished && job.budget.check()) {
    const next = job.takeAnswer();
    if (!next) return hosted.suspended.rest();
    hosted.suspended.deliver(next);
  }
  if (job.finished) return;
  hosted.suspended?.abandon();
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
