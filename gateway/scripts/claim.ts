import type { SharedMemory } from "../sandbox/protocol.ts";

/**
 * One call's part of the memory that a tenant's calls share. Only calls that wait are counted: those that run are
 * already bounded by the tenant's share of threads.
 */
export class Claim {
  readonly #shared: SharedMemory;
  #kb = 0;

  constructor(shared: SharedMemory) {
    this.#shared = shared;
  }

  /** False if it grew, and the calls together now hold more than they may. */
  set(bytes: number): boolean {
    const growthKb = Math.ceil(bytes / 1024) - this.#kb;
    this.#kb += growthKb;
    const usedKb = Atomics.add(this.#shared.usedKb, 0, growthKb) + growthKb;
    return growthKb <= 0 || usedKb <= this.#shared.limitKb;
  }
}
