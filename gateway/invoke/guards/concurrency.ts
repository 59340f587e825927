import type { Cancellation } from "../../core/cancellation.ts";
import { now } from "../../core/clock.ts";
import { CANCELLED, type Fault, overloaded, PAST_DEADLINE } from "../../core/fault.ts";

/** A place in the queue is given up after this long, so that overload shows as a quick refusal. */
const MAX_WAIT_MS = 1000;
/** How long a limit counts as crowded after it was last found full. */
const CROWDED_MS = 2000;

/** Lets `limit` calls run at once, and as many again wait their turn. */
export class ConcurrencyLimit {
  readonly #limit: number;
  readonly #waiting = new Set<(refusal?: Fault) => void>();
  #running = 0;
  #crowdedUntil = 0;

  constructor(limit: number) {
    this.#limit = limit;
  }

  get running(): number {
    return this.#running;
  }

  get waiting(): number {
    return this.#waiting.size;
  }

  get isCrowded(): boolean {
    return now() < this.#crowdedUntil;
  }

  /** Takes a slot if one is free. */
  tryEnter(): boolean {
    if (this.#running >= this.#limit) return false;
    this.#running++;
    return true;
  }

  /** Queues for a slot, after `tryEnter` found none. Resolves with the refusal, if it gets none. */
  async queue(deadline: number, cancellation: Cancellation): Promise<Fault | undefined> {
    this.#crowdedUntil = now() + CROWDED_MS;
    const busy = overloaded(`The limit of ${this.#limit} calls at once was reached.`);
    if (this.#waiting.size >= this.#limit) return busy;
    return new Promise((resolve) => {
      const settle = (refusal?: Fault): void => {
        this.#waiting.delete(settle);
        clearTimeout(timer);
        cancellation.off(cancel);
        resolve(refusal);
      };
      const cancel = (): void => settle(CANCELLED);
      const remainingMs = deadline - now();
      const timer = setTimeout(
        settle,
        Math.min(remainingMs, MAX_WAIT_MS),
        remainingMs > MAX_WAIT_MS ? busy : PAST_DEADLINE,
      );
      this.#waiting.add(settle);
      cancellation.on(cancel);
    });
  }

  /** Gives the slot to the call that has waited longest. */
  leave(): void {
    const [next] = this.#waiting;
    if (next) next();
    else this.#running--;
  }
}
