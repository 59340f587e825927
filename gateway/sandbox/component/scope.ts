import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";
import type { Answer, Guest } from "../protocol.ts";
import type { Checked, ThreadJob } from "../thread/job.ts";
import { trap as unwindGuest } from "../wasm/bridge.ts";
import { type Completion, SUSPEND, type Suspender } from "../wasm/suspender.ts";

/**
 * A package of host interfaces. Each is named without its version, as in `wasi:io/poll`, and is built once for each
 * instance that imports it, in the shape that jco's glue calls.
 */
export type HostInterfaces = Record<string, (scope: Scope) => object>;

/** Makes a host function whose WIT type is a `result` return its error case. */
export function fail(error?: unknown): never {
  throw { payload: error };
}

/** Work that may have to wait. It yields until the job has news, or until the clock reaches the time that it yielded. */
export type Coroutine<Result> = Generator<number, Result, void>;

export const FOR_EVER = Number.POSITIVE_INFINITY;

function* finding<Found>(find: () => Found, until: number): Coroutine<Found> {
  for (let found = find(); ; found = find()) {
    if (found || now() >= until) return found;
    yield until;
  }
}

/** What host functions know about the instance that imports them, through all the jobs that it serves. */
export class Scope {
  readonly guest: Guest;
  /** Why a host function trapped. */
  fault: Fault | undefined;
  readonly maxHeldBytes: number;
  heldBytes = 0;
  drewRandomness = false;
  readonly #suspender: Suspender | undefined;
  #job: ThreadJob | undefined;
  /** What the guest is suspended in. */
  #coroutine: Coroutine<unknown> | undefined;
  #beforeWaiting: (() => void)[] = [];
  #cleanUps: (() => void)[] = [];

  constructor(guest: Guest, suspender?: Suspender) {
    this.guest = guest;
    this.#suspender = suspender;
    this.maxHeldBytes = guest.memoryLimitBytes + guest.maxBodyBytes;
  }

  /** The job in progress. An instance serves many, so read this at each use. */
  get job(): ThreadJob {
    if (!this.#job) throw new Error("A host function ran outside a job");
    return this.#job;
  }

  begin(job: ThreadJob): void {
    this.#job = job;
  }

  end(): void {
    for (let cleanUp = this.#cleanUps.pop(); cleanUp; cleanUp = this.#cleanUps.pop()) cleanUp();
    this.#beforeWaiting = [];
    this.#job = undefined;
  }

  /** Runs when the job in progress ends, however it ends. */
  defer(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
  }

  /**
   * Runs `coroutine` to its end. When the job must stop, this does not return: the guest is unwound. With JSPI, a wait
   * suspends the guest and frees the thread. The host function is called again once the coroutine has ended, and this
   * then gives its result. So before that, a host function that waits must have no effect outside its coroutine, and
   * must take no resource of the guest's as its own.
   */
  perform<Result>(coroutine: Coroutine<Result>): Result {
    const suspender = this.#suspender;
    const awaited = suspender?.awaited;
    if (awaited) {
      suspender.awaited = undefined;
      if ("thrown" in awaited) throw awaited.thrown;
      return awaited.value as Result;
    }
    for (let step = coroutine.next(); ; step = coroutine.next()) {
      if (step.done) return step.value;
      if (suspender?.canSuspend) {
        this.#rest(coroutine, step.value);
        throw SUSPEND;
      }
      this.#wait(step.value);
    }
  }

  /** Whether the guest is suspended in a coroutine that has not ended. */
  get isWaiting(): boolean {
    return this.#coroutine !== undefined;
  }

  /** Resumes that coroutine, without the guest. Gives how it ended, if it has. */
  catchUp(): Completion | undefined {
    const coroutine = this.#coroutine;
    this.#coroutine = undefined;
    try {
      const step = coroutine?.next();
      if (coroutine && step && !step.done) return void this.#rest(coroutine, step.value);
      this.job.wakeAt(FOR_EVER);
      return step && { value: step.value };
    } catch (thrown) {
      return { thrown };
    }
  }

  /** Waits until `find` gives something, or the clock reaches `until`. */
  waitFor<Found>(find: () => Found, until = FOR_EVER): Found {
    return this.perform(finding(find, until));
  }

  /** Asks a capability's handler, and waits for its answer. */
  *asking<Value>(capability: string, question: Checked): Coroutine<Answer<Value>> {
    const pending = this.job.askPending<Value>(capability, question);
    while (!pending.answer) yield FOR_EVER;
    return pending.answer;
  }

  /** Whether `ready` holds, once what has already arrived for the job is taken in. Does not wait. */
  isReady(ready: () => boolean): boolean {
    if (ready()) return true;
    this.#wait(0);
    return ready();
  }

  /** Runs once, when the job in progress next waits or looks for news, if it does. */
  beforeWaiting(action: () => void): void {
    this.#beforeWaiting.push(action);
  }

  /**
   * Ends the job with a trap that the guest cannot catch. `reason` completes "The module …" and is shown to the
   * caller, so it holds none of the guest's own text.
   */
  trap(reason: string): never {
    this.fault ??= { code: "HANDLER_ERROR", detail: `The module ${reason}.` };
    return unwindGuest();
  }

  /**
   * Counts bytes that the host keeps for the guest; a negative number gives them back. The guest is stopped once they
   * pass its memory limit plus one body of the largest size.
   */
  hold(bytes: number): void {
    this.heldBytes += bytes;
    if (this.heldBytes <= this.maxHeldBytes) return;
    const detail = "The module's headers, bodies and open requests take more than its memory limit.";
    this.fault ??= { code: "HANDLER_ERROR", detail, limit: "memory" };
    unwindGuest();
  }

  /** Records that the guest drew random numbers, which a snapshot must not repeat. */
  noteRandomness(): void {
    this.drewRandomness = true;
  }

  #rest(coroutine: Coroutine<unknown>, until: number): void {
    for (const action of this.#beforeWaiting.splice(0)) action();
    this.#coroutine = coroutine;
    this.job.sendBuffered();
    this.job.wakeAt(until);
  }

  #wait(until: number): void {
    for (const action of this.#beforeWaiting.splice(0)) action();
    if (!this.job.wait(until)) unwindGuest();
  }
}
