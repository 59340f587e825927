import { LRUCache } from "lru-cache";
import type { BreakerSettings } from "../config/settings.ts";
import { Breaker, type BreakerState } from "./guards/breaker.ts";
import { ConcurrencyLimit } from "./guards/concurrency.ts";
import type { Target } from "./target.ts";

/** The state of the guards between one calling tenant (null for the platform) and one target. */
export interface Gate {
  readonly target: Target;
  readonly tenant: string | null;
  /** Made for the first call that meets it. */
  breaker?: Breaker;
  readonly concurrency: ConcurrencyLimit;
}

const MAX_GATES = 10_000;

export function gateKey(target: Target, tenant: string | null): string {
  return `${target.kind} ${target.tenant ?? ""}/${target.name} ${tenant ?? ""}`;
}

/** Gates exist only for targets that do, and the least recently used make room. */
export class Gates {
  readonly #gates = new LRUCache<string, Gate>({ max: MAX_GATES, dispose: (gate) => gate.breaker?.shutDown() });
  /** The keys of the platform's own gates, which would otherwise be built and hashed for every call. */
  readonly #platformKeys = new WeakMap<Target, string>();
  readonly #onBreakerChange: (gate: Gate, state: BreakerState) => void;

  constructor(onBreakerChange: (gate: Gate, state: BreakerState) => void) {
    this.#onBreakerChange = onBreakerChange;
  }

  for(target: Target, tenant: string | null): Gate {
    const key = (tenant === null && this.#platformKeys.get(target)) || gateKey(target, tenant);
    const known = this.#gates.get(key);
    if (known?.target === target) return known;
    const concurrency = target.owner?.concurrency[target.kind] ?? new ConcurrencyLimit(target.settings.maxConcurrent);
    const gate: Gate = { target, tenant, concurrency };
    this.#gates.set(key, gate);
    if (tenant === null) this.#platformKeys.set(target, key);
    return gate;
  }

  breakerOf(gate: Gate, settings: BreakerSettings): Breaker {
    gate.breaker ??= new Breaker(gate.target.kind, settings, (state) => this.#onBreakerChange(gate, state));
    return gate.breaker;
  }

  all(): Gate[] {
    return [...this.#gates.values()];
  }

  /** A new version does not answer for the failures of the old one. */
  resetBreakers(target: Target): void {
    for (const gate of this.#gates.values()) if (gate.target === target) gate.breaker?.reset();
  }

  forgetTenant(tenant: string): void {
    for (const [key, gate] of [...this.#gates]) if (gate.tenant === tenant) this.#gates.delete(key);
  }

  close(): void {
    this.#gates.clear();
  }
}
