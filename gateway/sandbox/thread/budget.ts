import { existsSync, openSync, readSync } from "node:fs";
import { now } from "../../core/clock.ts";
import { type Fault, PAST_DEADLINE } from "../../core/fault.ts";
import type { Job } from "../protocol.ts";

const SCHEDSTAT = "/proc/thread-self/schedstat";
const { threadCpuUsage } = process as { threadCpuUsage?: () => NodeJS.CpuUsage };

function fromNode(usage: () => NodeJS.CpuUsage): number {
  const { user, system } = usage();
  return (user + system) / 1000;
}

/** The file stays open until the thread ends, so that no guest fails because the process has run short of descriptors. */
function openLinuxClock(): (() => number) | undefined {
  if (!existsSync(SCHEDSTAT)) return undefined;
  const [file, line] = [openSync(SCHEDSTAT, "r"), Buffer.alloc(80)];
  const read = (): number =>
    Number.parseInt(line.toString("latin1", 0, readSync(file, line, 0, line.length, 0)), 10) / 1e6;
  return read() > 0 ? read : undefined;
}

/**
 * Milliseconds that this thread has spent on a core, where the platform tells: Node 22.19 and later, or Linux.
 * Too slow to read for every call.
 */
export const threadCpuMs: (() => number) | undefined = threadCpuUsage
  ? () => fromNode(threadCpuUsage)
  : openLinuxClock();

/** A run that has lasted this long is worth a reading of the thread's CPU clock. */
const LONG_RUN_MS = 4;

/**
 * The limits of one job, which instrumented wasm consults as it runs.
 *
 * It counts the time between `resume` and `pause`. That is wall time, which a busy machine inflates, so before a guest is
 * stopped the count is corrected by the thread's CPU clock.
 */
export class Budget {
  /** Why `check` returned false. It outranks whatever the guest did afterwards. */
  fault: Fault | undefined;
  memoryDenied = false;
  /** Other jobs that cannot leave the thread are waiting for it. A guest that can be suspended gives way to them. */
  isPreempted = false;
  /** What `prepay` has counted beyond the job's limit. */
  allowanceUsedMs: number;
  readonly #job: Job;
  readonly #interrupt: (time: number, runningMs: number) => void;
  #usedMs: number;
  #resumedAt: number | undefined;
  #readyAt: number | undefined;
  #threadWaitMs = 0;
  #coreWaitMs = 0;
  /** The count and the thread's CPU clock at one moment of this run. */
  #mark: { usedMs: number; threadMs: number } | undefined;

  /** `interrupt` is the thread's chance to attend to other things while the guest runs. */
  constructor(job: Job, interrupt: (time: number, runningMs: number) => void) {
    this.#job = job;
    this.#interrupt = interrupt;
    this.#usedMs = job.moved?.cpuUsedMs ?? 0;
    this.allowanceUsedMs = job.moved?.allowanceUsedMs ?? 0;
  }

  get cpuUsedMs(): number {
    return this.#usedAt(now());
  }

  /**
   * How long it could have run, and others had the thread or the core. Some waiting for a core is normal on any machine,
   * so that counts only once it has taken a third of the guest's turns.
   */
  get waitedMs(): number {
    return this.#threadWaitMs + (2 * this.#coreWaitMs > this.#usedMs ? this.#coreWaitMs : 0);
  }

  /** It has something to do, once its turn comes. */
  noteReady(): void {
    this.#readyAt ??= now();
  }

  resume(): void {
    this.#resumedAt = now();
    this.#threadWaitMs += this.#resumedAt - (this.#readyAt ?? this.#resumedAt);
    this.#readyAt = undefined;
    this.isPreempted = false;
  }

  pause(): void {
    if (!this.#mark && threadCpuMs) this.#forgiveStall(now() - (this.#resumedAt ?? now()));
    this.#correct();
    this.#usedMs = this.cpuUsedMs;
    this.#resumedAt = undefined;
    this.#mark = undefined;
  }

  /** False once the guest must stop. Cheap, so host functions that do real work call it too. */
  check(): boolean {
    if (this.fault) return false;
    const time = now();
    const runningMs = time - (this.#resumedAt ?? time);
    this.#interrupt(time, runningMs);
    if (runningMs > LONG_RUN_MS) this.#setMark(time);
    if (time >= this.#job.deadline) this.stop(PAST_DEADLINE);
    else if (this.#usedAt(time) > this.#limitMs) this.#stopIfSpent();
    return !this.fault;
  }

  /** A host function is about to run that may take milliseconds, which would otherwise pass for a stall. */
  beginHostWork(): void {
    this.#setMark(now());
  }

  /** Counts work that is about to be done on another thread. False if the limit and `allowanceMs` leave no room for it. */
  prepay(costMs: number, allowanceMs: number): boolean {
    const allowed = Math.min(costMs, allowanceMs - this.allowanceUsedMs);
    this.#correct();
    if (allowed < costMs && this.cpuUsedMs + costMs - allowed > this.#limitMs) return false;
    this.allowanceUsedMs += allowed;
    this.#usedMs += costMs;
    if (this.#mark) this.#mark.usedMs += costMs;
    return true;
  }

  /** Records that the guest was refused memory, which then explains a trap that follows. */
  denyMemory(): void {
    this.memoryDenied = true;
  }

  /** The first reason stands. */
  stop(fault: Fault): void {
    this.fault ??= fault;
  }

  get #limitMs(): number {
    return this.#job.cpuLimitMs + this.allowanceUsedMs;
  }

  #setMark(time: number): void {
    if (this.#mark || !threadCpuMs) return;
    this.#forgiveStall(time - (this.#resumedAt ?? time));
    this.#mark = { usedMs: this.#usedAt(time), threadMs: threadCpuMs() };
  }

  #usedAt(time: number): number {
    return this.#usedMs + time - (this.#resumedAt ?? time);
  }

  #stopIfSpent(): void {
    this.#correct();
    const { cpuLimitMs } = this.#job;
    if (this.cpuUsedMs <= this.#limitMs) return;
    this.stop({ code: "TIMEOUT", detail: `The CPU limit of ${cpuLimitMs} ms was reached.`, limit: "cpu" });
  }

  /** Discounts a long gap from before the CPU clock was first read. Guests check so often that it was not theirs. */
  #forgiveStall(runningMs: number): void {
    this.#takeOff(runningMs - 2 * LONG_RUN_MS);
  }

  /** Takes off the time since the mark that the thread spent waiting for a core. */
  #correct(): void {
    if (!this.#mark || !threadCpuMs) return;
    const trueMs = this.#mark.usedMs + threadCpuMs() - this.#mark.threadMs;
    this.#takeOff(this.cpuUsedMs - trueMs);
  }

  #takeOff(coreWaitMs: number): void {
    if (coreWaitMs <= 0) return;
    this.#usedMs -= coreWaitMs;
    this.#coreWaitMs += coreWaitMs;
  }
}
