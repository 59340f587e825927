import type { MessagePort } from "node:worker_threads";
import { now } from "../../core/clock.ts";
import { JobTable } from "../job-table.ts";
import type { Guest, Hold, Job, JobMessage, ToThread } from "../protocol.ts";
import type { LoadedGuest, Runtime, Suspended } from "../runtime.ts";
import { type Batch, readBatch } from "../wire.ts";
import { type CallHost, JobCall } from "./call.ts";
import { Mailbox } from "./mailbox.ts";
import { Turns } from "./turns.ts";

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

interface Resident {
  guest: Guest;
  /** Made by its first job. */
  loaded?: LoadedGuest;
}

interface Task {
  call: JobCall;
  resident: Resident;
  suspended?: Suspended;
}

/**
 * Runs the jobs sent to one thread, one at a time. Nothing waits behind a job for more than a slice: after that the
 * thread is held, and it returns its other jobs, the suspended ones too, for other threads to take.
 */
export class JobServer {
  readonly #port: MessagePort;
  readonly #runtime: Runtime<unknown>;
  readonly #mailbox: Mailbox;
  readonly #residents = new Map<number, Resident>();
  readonly #tasks = new JobTable<Task>();
  readonly #runnable = new Turns<Task>();
  #running: Task | undefined;
  #sliceEnd = 0;
  #checkedAt = 0;
  #computedMs = 0;
  #hold: Hold | undefined;
  #working = false;

  readonly #callHost: CallHost = {
    send: (message) => this.#mailbox.send(message),
    post: () => this.#mailbox.flush(),
    interrupt: (time, runningMs) => this.#interrupt(time, runningMs),
    block: (until) => this.#block(until),
  };

  constructor(port: MessagePort, bell: Int32Array, runtime: Runtime<unknown>) {
    this.#port = port;
    this.#runtime = runtime;
    this.#mailbox = new Mailbox(port, bell, (message) => this.#receive(message));
  }

  listen(): void {
    this.#port.on("message", (batch: Batch) => {
      for (const message of readBatch<ToThread>(batch)) this.#receive(message);
      if (!this.#working) void this.#work();
    });
    this.#mailbox.send({ kind: "ready" });
    this.#mailbox.flush();
  }

  /** Only files things away, so it is safe in the middle of a guest's run. */
  #receive(message: ToThread): void {
    if (message.kind === "load") this.#residents.set(message.guest.id, { guest: message.guest });
    else if (message.kind === "unload") this.#unload(message.guest);
    else if (message.kind === "start") this.#accept(message.job);
    else this.#pass(message);
  }

  #unload(guest: number): void {
    this.#residents.get(guest)?.loaded?.unload();
    this.#residents.delete(guest);
  }

  #accept(job: Job): void {
    if (this.#hold) return this.#mailbox.send({ kind: "returned", job: job.id });
    const resident = this.#residents.get(job.guest) as Resident;
    const task = { call: new JobCall(job, resident.guest, this.#callHost), resident };
    this.#tasks.set(job.id, task);
    this.#schedule(task);
  }

  #pass(message: JobMessage): void {
    const task = this.#tasks.get(message.job);
    task?.call.receive(message);
    if (!task && message.kind === "answer") this.#mailbox.send({ kind: "bounced", message });
    else if (task?.suspended && task !== this.#running) this.#schedule(task);
  }

  #schedule(task: Task): void {
    this.#runnable.add(ownerOf(task), task);
  }

  async #work(): Promise<void> {
    this.#working = true;
    for (let task = this.#runnable.next(); task; task = this.#runnable.next()) {
      task.resident.loaded ??= this.#runtime(task.resident.guest);
      const warming = task.resident.loaded.warm?.();
      if (warming) {
        this.#mailbox.flush();
        await warming;
        // An answer may have queued it again meanwhile, and this turn will see to that.
        this.#runnable.delete(ownerOf(task), task);
      }
      this.#run(task, task.resident.loaded);
      this.#mailbox.flushIfDue(this.#runnable.size);
      this.#mailbox.collect();
    }
    this.#mailbox.flush();
    this.#working = false;
  }

  #run(task: Task, loaded: LoadedGuest): void {
    const { call } = task;
    const startedAt = now();
    this.#running = task;
    this.#sliceEnd = startedAt + SLICE_MS;
    this.#checkedAt = startedAt;
    this.#computedMs = 0;
    call.budget.resume();
    advance(task, loaded);
    call.budget.pause();
    this.#running = undefined;

    const job = call.job.id;
    const busyMs = now() - startedAt;
    if (call.finished) {
      this.#tasks.delete(job);
      const { outcome, budget, hasWaited } = call;
      this.#mailbox.send({ kind: "done", job, outcome, cpuMs: budget.cpuUsedMs, busyMs, waited: hasWaited });
    } else {
      this.#mailbox.send({ kind: "suspended", job, busyMs, memoryBytes: task.suspended?.memoryBytes ?? 0 });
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
    this.#running.call.flush();
  }

  #block(until: number): void {
    requireStackRoom();
    const { call } = this.#running as Task;
    const patience = this.#hold ? now() + SLICE_MS : this.#sliceEnd;
    this.#mailbox.collect();
    while (!call.hasNews && now() < until) {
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
    this.#mailbox.send({ kind: "held", job: (this.#running as Task).call.job.id, by });
    this.#handBackOthers((this.#running as Task).resident.guest.tenant);
  }

  #handBackOthers(keptTenant: string | null): void {
    for (const task of this.#tasks.values()) {
      const stays = task.suspended && keptTenant !== null && task.resident.guest.tenant === keptTenant;
      if (task === this.#running || stays) continue;
      this.#runnable.delete(ownerOf(task), task);
      this.#handBack(task);
    }
  }

  #handBack({ call, suspended }: Task): void {
    const job = call.job.id;
    this.#tasks.delete(job);
    this.#mailbox.send({ kind: "returned", job, moved: suspended && call.toMoved(suspended.pack()) });
    for (const { question, answer } of call.answers) {
      this.#mailbox.send({ kind: "bounced", message: { kind: "answer", job, question, answer } });
    }
  }
}

function ownerOf(task: Task): unknown {
  return task.call.caller.tenant ?? task.resident;
}

/** Runs a task's guest until it has finished or has nothing to do. */
function advance(task: Task, loaded: LoadedGuest): void {
  const { call } = task;
  const { moved } = call.job;
  if (!task.suspended && call.budget.check()) {
    task.suspended = moved ? loaded.resume?.(call, moved.state) : loaded.start(call);
  }
  while (task.suspended && !call.finished && call.budget.check()) {
    const next = call.answers.shift();
    if (!next) return task.suspended.rest();
    call.lastAnswered = next.question;
    task.suspended.deliver(next.question, next.answer);
  }
  if (call.finished) return;
  task.suspended?.abandon();
  call.finish(call.budget.fault);
}

const STACK_PROBE = new Array<number>(8192).fill(0);

/**
 * Throws a `RangeError` unless 64 KB of stack are free. A guest can recurse to the edge of the stack before it calls
 * the host, and an overflow halfway through the thread's bookkeeping would lose other requests' jobs.
 */
function requireStackRoom(): void {
  Reflect.apply(Boolean, undefined, STACK_PROBE);
}
