import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";
import type { Guest } from "../protocol.ts";
import type { Call } from "../runtime.ts";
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
  #call: Call | undefined;
  #beforeWaiting: (() => void)[] = [];
  #cleanUps: (() => void)[] = [];

  constructor(guest: Guest) {
    this.guest = guest;
    this.maxHeldBytes = guest.memoryLimitBytes + guest.maxBodyBytes;
  }

  get call(): Call {
    if (!this.#call) throw new Error("A host function ran outside a call");
    return this.#call;
  }

  begin(call: Call): void {
    this.#call = call;
  }

  end(): void {
    for (let cleanUp = this.#cleanUps.pop(); cleanUp; cleanUp = this.#cleanUps.pop()) cleanUp();
    this.#beforeWaiting = [];
    this.#call = undefined;
  }

  defer(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
  }

  waitFor(ready: () => boolean, until = Number.POSITIVE_INFINITY): void {
    while (!ready() && now() < until) this.#wait(until);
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
    if (!this.call.wait(until)) unwindGuest();
  }
}
