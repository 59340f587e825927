import CircuitBreaker from "opossum";
import type { BreakerSettings } from "../../config/settings.ts";
import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";

export type BreakerState = "closed" | "open" | "half-open";

/** What a call says about the module's health. A refusal or a hang-up says nothing. */
export type Verdict = "healthy" | "failed" | "unknown";

/** Reports how an admitted call went. The breaker has taken the verdict in once the result has been awaited. */
export type Report = (verdict: Verdict) => Promise<unknown> | undefined;

const WINDOW_MS = 10_000;
const FAILED = new Error("The call failed");

/**
 * opossum counts every call that it is given, and knows only success and failure. So it is given verdicts, after the
 * fact: refusals and calls in flight then do not thin out the error rate, and only a real answer ends a probe.
 */
export class Breaker {
  readonly #settings: BreakerSettings;
  readonly #onChange: (state: BreakerState) => void;
  #circuit: CircuitBreaker<[]>;
  #openedAt = 0;
  #probing = false;

  constructor(settings: BreakerSettings, onChange: (state: BreakerState) => void) {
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
      detail: "The module has been failing, and is given time to recover.",
      retryAfterSecs,
    };
  }

  /** Lets a call through; there must be no `refusal`. While the breaker is half open, that call is the probe. */
  admit(): Report {
    const circuit = this.#circuit;
    const isProbe = circuit.halfOpen;
    this.#probing = isProbe;
    return (verdict) => {
      // A call from before the breaker opened must not move its timer or decide its probe.
      if (circuit !== this.#circuit || !(isProbe || circuit.closed)) return undefined;
      if (isProbe) return this.#endProbe(verdict);
      if (verdict === "failed") return this.#fail();
      if (verdict === "healthy") countSuccess(circuit);
      return undefined;
    };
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

  async #endProbe(verdict: Verdict): Promise<void> {
    if (verdict === "healthy") return this.reset();
    if (verdict === "failed") await this.#fail();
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
