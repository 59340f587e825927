import { now } from "../../core/clock.ts";
import type { Call, Pending } from "../runtime.ts";

/** Wakes a call for its next timer. However many timers the script sets, one `sleep` is outstanding. */
export class Alarm {
  readonly #call: Call;
  #sleep: Pending<null> | undefined;
  #ringsAt = 0;

  constructor(call: Call) {
    this.#call = call;
  }

  /** Undefined when no timer is set. Waking early does no harm, so an earlier sleep is kept. */
  set(delayMs: number | undefined): void {
    const isSet = this.#sleep !== undefined && this.#sleep.answer === undefined;
    if (isSet && delayMs !== undefined && this.#ringsAt <= now() + delayMs + 1) return;
    if (isSet) this.#sleep?.withdraw();
    this.#sleep = delayMs === undefined ? undefined : this.#call.ask("sleep", { ms: delayMs });
    this.#ringsAt = now() + (delayMs ?? 0);
  }
}
