import type { Message } from "../../../sdk/runtime/channel.ts";
import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";
import type { Answer, Guest, WireBody } from "../protocol.ts";
import type { ThreadJob } from "../thread/job.ts";
import { trap as unwindGuest } from "../wasm/bridge.ts";

/**
 * A package of host interfaces. Each is named without its version, as in `wasi:io/poll`, and is built once for each
 * instance that imports it, in the shape that jco's glue calls.
 */
export type HostInterfaces = Record<string, (scope: Scope) => object>;

/** Makes a host function whose WIT type is a `result` return its error case. */
export function fail(error?: unknown): never {
  throw { payload: error };
}

/** What host functions know about the instance that imports them, through all the jobs that it serves. */
export class Scope {
  readonly guest: Guest;
  /** Why a host function trapped. */
  fault: Fault | undefined;
  readonly maxHeldBytes: number;
  heldBytes = 0;
  drewRandomness = false;
  #job: ThreadJob | undefined;
  #beforeWaiting: (() => void)[] = [];
  #cleanUps: (() => void)[] = [];

  constructor(guest: Guest) {
    this.guest = guest;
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
   * Blocks the thread until `ready` holds or the clock reaches `until`. When the job must stop, it does not return:
   * the guest is unwound.
   */
  waitFor(ready: () => boolean, until = Number.POSITIVE_INFINITY): void {
    while (!ready() && now() < until) this.#wait(until);
  }

  /** Asks a capability's handler, and blocks the thread until it has answered. */
  ask<Value>(capability: string, question: Message<unknown, WireBody>): Answer<Value> {
    const pending = this.job.askPending<Value>(capability, question);
    this.waitFor(() => pending.answer !== undefined);
    return pending.answer as Answer<Value>;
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

  #wait(until: number): void {
    for (const action of this.#beforeWaiting.splice(0)) action();
    if (!this.job.wait(until)) unwindGuest();
  }
}
