import { LRUCache } from "lru-cache";
import { Counter, Histogram, Registry } from "prom-client";

/** Beyond this many, the series of the tenant that has been quiet for longest are dropped. */
const MAX_TENANTS = 1000;

/** The series that name tenants. Only the admin token is shown them. */
export class TenantMetrics {
  readonly registry = new Registry();
  readonly requests = new Counter({
    name: "mik_tenant_requests_total",
    help: "HTTP requests for each tenant's scripts and modules.",
    labelNames: ["tenant", "outcome"],
    registers: [this.registry],
  });
  readonly cpu = new Counter({
    name: "mik_tenant_cpu_seconds_total",
    help: "Time that guests have spent running for each tenant.",
    labelNames: ["tenant"],
    registers: [this.registry],
  });
  readonly durations: Histogram<"tenant">;
  /** The outcomes that each tenant has series for. */
  readonly #outcomes = new LRUCache<string, Set<string>>({
    max: MAX_TENANTS,
    dispose: (outcomes, tenant) => {
      for (const outcome of outcomes) this.requests.remove({ tenant, outcome });
      this.durations.remove({ tenant });
      this.cpu.remove({ tenant });
    },
  });

  constructor(buckets: number[]) {
    this.durations = new Histogram({
      name: "mik_tenant_request_duration_seconds",
      help: "The same requests, by duration.",
      labelNames: ["tenant"],
      buckets,
      registers: [this.registry],
    });
  }

  countRequest(tenant: string, outcome: string, seconds: number): void {
    this.#track(tenant).add(outcome);
    this.requests.inc({ tenant, outcome });
    this.durations.observe({ tenant }, seconds);
  }

  countCpu(tenant: string, seconds: number): void {
    this.#track(tenant);
    this.cpu.inc({ tenant }, seconds);
  }

  forget(tenant: string): void {
    this.#outcomes.delete(tenant);
  }

  #track(tenant: string): Set<string> {
    const known = this.#outcomes.get(tenant);
    if (known) return known;
    const outcomes = new Set<string>();
    this.#outcomes.set(tenant, outcomes);
    return outcomes;
  }
}
