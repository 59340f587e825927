import CircuitBreaker from "opossum";
import type { BreakerSettings } from "../../config/settings.ts";
import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";

export type BreakerState = "closed" | "open" | "half-open";

/** What a call says about its callee's health. A refusal or a hang-up says nothing. */
export type Health = "healthy" | "failed" | "unknown";

/** Reports how an admitted call went. The breaker has counted it once the result has been awaited. */
export type Report = (health: Health) => Promise<unknown> | undefined;

const WINDOW_MS = 10_000;
const FAILED = new Error("The call failed");

/**
 * opossum counts every call that it is given, and knows only success and failure. So it is told of a call only
 * once that has a real answer. Refusals and calls in flight then do not thin out the error rate, or end a probe.
 */
export class Breaker {
  readonly #kind: string;
  readonly #settings: BreakerSettings;
  readonly #onChange: (state: BreakerState) => void;
  #circuit: CircuitBreaker<[]>;
  #openedAt = 0;
  #probing = false;

  constructor(kind: string, settings: BreakerSettings, onChange: (state: BreakerState) => void) {
    this.#kind = kind;
    this.#settings = settings;
    this.#onChange = onChange;
    this.#circuit = this.#newCircuit();
  }

  get state(): BreakerState {
    if (this.#circuit.opened) return "open";
    return this.#circuit.halfOpen ? "half-open" : "closed";
  }

  /** Why a call would be refused now. */
  get refusal(): Fault | undefined {
    if (!this.#circuit.opened && !this.#probing) return undefined;
    const retryAfterSecs = Math.max(1, Math.ceil((this.#openedAt + this.#settings.resetMs - now()) / 1000));
    return {
      code: "CIRCUIT_OPEN",
      detail: `The ${this.#kind} has been failing, and is given time to recover.`,
      retryAfterSecs,
    };
  }

  /** Lets a call through; there must be no `refusal`. While the breaker is half open, that call is the probe. */
  admit(): Report {
    const circuit = this.#circuit;
    const isProbe = circuit.halfOpen;
    this.#probing = isProbe;
    return (health) => {
      // A call from before the breaker opened must not move its timer or decide its probe.
      if (circuit !== this.#circuit || !(isProbe || circuit.closed)) return undefined;
      if (isProbe) return this.#endProbe(health);
      if (health === "failed") return this.#fail();
      if (health === "healthy") countSuccess(circuit);
      return undefined;
    };
  }

  /** For a call that was let through on another thread, while the breaker was closed. It is never a probe. */
  admitLate(): Report | undefined {
    return this.#circuit.closed ? this.admit() : undefined;
  }

  /** Closes the breaker, and forgets the failures that opened it. */
  reset(): void {
    const changed = this.state !== "closed";
    this.shutDown();
    this.#circuit = this.#newCircuit();
    this.#probing = false;
    if (changed) this.#onChange("closed");
  }

  shutDown(): void {
    this.#circuit.shutdown();
  }

  async #endProbe(health: Health): Promise<void> {
    if (health === "healthy") return this.reset();
    if (health === "failed") await this.#fail();
    this.#probing = false;
  }

  #fail(): Promise<unknown> {
    return Promise.allSettled([this.#circuit.fire()]);
  }

  #newCircuit(): CircuitBreaker<[]> {
    const circuit = new CircuitBreaker(() => Promise.reject(FAILED), {
      timeout: false,
      volumeThreshold: this.#settings.minCalls,
      // opossum opens above its threshold, and `error_percent` means "at or above".
      errorThresholdPercentage: this.#settings.errorPercent - 1e-9,
      resetTimeout: this.#settings.resetMs,
      rollingCountTimeout: WINDOW_MS,
      rollingPercentilesEnabled: false,
      enableSnapshots: false,
    });
    circuit.on("open", () => {
      this.#openedAt = now();
      this.#onChange("open");
    });
    circuit.on("halfOpen", () => this.#onChange("half-open"));
    return circuit;
  }
}

/** opossum keeps its counts by these events. Firing a call would come to the same, through three promises. */
function countSuccess(circuit: CircuitBreaker): void {
  circuit.emit("fire");
  circuit.emit("success");
}
