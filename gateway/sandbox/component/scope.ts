import type { Message } from "../../../sdk/runtime/channel.ts";
import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";
import type { Answer, Guest, WireBody } from "../protocol.ts";
import type { ThreadJob } from "../thread/job.ts";
import { trap as unwindGuest } from "../wasm/bridge.ts";
import type { Scope } from "./capability.ts";

/** The host's side of one instance, through all the calls that it serves. */
export class InstanceScope implements Scope {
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

  get job(): ThreadJob {
    if (!this.#job) throw new Error("A host function ran outside a call");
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

  defer(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
  }

  waitFor(ready: () => boolean, until = Number.POSITIVE_INFINITY): void {
    while (!ready() && now() < until) this.#wait(until);
  }

  ask<Value>(capability: string, question: Message<unknown, WireBody>): Answer<Value> {
    const pending = this.job.askPending<Value>(capability, question);
    this.waitFor(() => pending.answer !== undefined);
    return pending.answer as Answer<Value>;
  }

  isReady(ready: () => boolean): boolean {
    if (ready()) return true;
    this.#wait(0);
    return ready();
  }

  beforeWaiting(action: () => void): void {
    this.#beforeWaiting.push(action);
  }

  trap(reason: string): never {
    this.fault ??= { code: "HANDLER_ERROR", detail: `The module ${reason}.` };
    return unwindGuest();
  }

  hold(bytes: number): void {
    this.heldBytes += bytes;
    if (this.heldBytes <= this.maxHeldBytes) return;
    const detail = "The module's headers, bodies and open requests take more than its memory limit.";
    this.fault ??= { code: "HANDLER_ERROR", detail, limit: "memory" };
    unwindGuest();
  }

  noteRandomness(): void {
    this.drewRandomness = true;
  }

  #wait(until: number): void {
    for (const action of this.#beforeWaiting.splice(0)) action();
    if (!this.job.wait(until)) unwindGuest();
  }
}
