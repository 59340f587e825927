import { LRUCache } from "lru-cache";
import type { BreakerSettings } from "../config/settings.ts";
import { Breaker, type BreakerState } from "./guards/breaker.ts";
import { ConcurrencyLimit } from "./guards/concurrency.ts";
import { type CallContext, type Callee, purposeOf } from "./target.ts";

/** The state of the guards between one calling party and one target. */
export interface Gate {
  readonly target: Callee;
  readonly party: string | null;
  /** The tenant that the party belongs to. */
  readonly tenant: string | null;
  /** Made for the first call that meets it. */
  breaker?: Breaker;
  readonly concurrency: ConcurrencyLimit;
}

const MAX_GATES = 10_000;

/**
 * Whose call it is, for gates and for the share of the threads. Null is the platform. Its background work is a party of its
 * own, and so are each tenant's requests, hooks and runs.
 */
export function partyOf(context: CallContext): string | null {
  const { tenant } = context.caller;
  const purpose = purposeOf(context);
  if (purpose === "request") return tenant;
  const label = purpose === "hook" ? "(hooks)" : "(background)";
  return tenant === null ? label : `${tenant} ${label}`;
}

export function gateKey({ kind, tenant, name, variant }: Callee, party: string | null): string {
  return `${kind} ${tenant ?? ""}/${variant ? `${name}/${variant}` : name} ${party ?? ""}`;
}

/** Gates exist only for targets that do, and the least recently used make room. */
export class Gates {
  readonly #gates = new LRUCache<string, Gate>({ max: MAX_GATES, dispose: (gate) => gate.breaker?.shutDown() });
  /** The keys of the platform's own gates, which would otherwise be built and hashed for every call. */
  readonly #platformKeys = new WeakMap<Callee, string>();
  readonly #onBreakerChange: (gate: Gate, state: BreakerState) => void;

  constructor(onBreakerChange: (gate: Gate, state: BreakerState) => void) {
    this.#onBreakerChange = onBreakerChange;
  }

  for(target: Callee, context: CallContext): Gate {
    const party = partyOf(context);
    const key = (party === null && this.#platformKeys.get(target)) || gateKey(target, party);
    const known = this.#gates.get(key);
    if (known?.target === target) return known;
    const concurrency =
      target.owner?.concurrency(purposeOf(context), target.kind) ?? new ConcurrencyLimit(target.settings.maxConcurrent);
    const gate: Gate = { target, party, tenant: context.caller.tenant, concurrency };
    this.#gates.set(key, gate);
    if (party === null) this.#platformKeys.set(target, key);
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
  resetBreakers(target: Callee): void {
    for (const gate of this.#gates.values()) if (gate.target === target) gate.breaker?.reset();
  }

  forgetTenant(tenant: string): void {
    for (const [key, gate] of [...this.#gates]) if (gate.tenant === tenant) this.#gates.delete(key);
  }

  close(): void {
    this.#gates.clear();
  }
}
