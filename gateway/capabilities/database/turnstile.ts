import type { Cancellation } from "../../core/cancellation.ts";
import { unreachable } from "../services/service.ts";

/** Lets `limit` through at once, in order of arrival. Each who waits holds a sandbox thread, which bounds the queue. */
export class Turnstile {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(limit: number) {
    this.#free = limit;
  }

  async enter(cancellation: Cancellation): Promise<void> {
    if (this.#free > 0) return void this.#free--;
    await new Promise<void>((admit, reject) => {
      this.#waiting.add(admit);
      cancellation.on(() => this.#waiting.delete(admit) && reject(unreachable()));
    });
  }

  leave(): void {
    const [next] = this.#waiting;
    if (!next) return void this.#free++;
    this.#waiting.delete(next);
    next();
  }
}
