import { LRUCache } from "lru-cache";
import { Counter, Registry } from "prom-client";
import { Durations, Totals } from "./series.ts";
import { SocketMetrics } from "./sockets.ts";
import type { Span } from "./span.ts";

/** The one label for all tenants' guests, whose names are unbounded and private. */
const TENANTS_GUESTS = "(tenants)";

const REFUSALS = new Set([
  "CIRCUIT_OPEN",
  "FORBIDDEN",
  "PAYLOAD_TOO_LARGE",
  "QUOTA_EXCEEDED",
  "RATE_LIMITED",
  "UNAUTHORIZED",
]);

const STATUS_CLASSES = Array.from({ length: 10 }, (_, digit) => `${digit}xx`);

/** Beyond this many, the series of the tenant that has been quiet for longest are dropped. */
const MAX_TENANTS = 1000;

/** The metrics of requests and calls. No label comes from a caller, and only those in `tenants` name a tenant. */
export class Metrics {
  readonly registry = new Registry();
  readonly tenants = new TenantMetrics();
  readonly sockets = new SocketMetrics();

  readonly requests = new Durations(
    this.registry,
    "mik_http_request_duration_seconds",
    ["route", "outcome"],
    "HTTP requests, from their arrival until the response has left, and the events of sockets.",
  );
  readonly calls = new Durations(
    this.registry,
    "mik_call_duration_seconds",
    ["kind", "name", "outcome"],
    "Calls of modules, scripts and upstreams from anywhere, until the response begins.",
  );
  readonly cpu = new Totals(
    this.registry,
    "mik_guest_cpu_seconds_total",
    ["kind", "name"],
    "Time that guests have spent running.",
  );
  readonly directCalls = new Totals(
    this.registry,
    "mik_direct_calls_total",
    ["kind", "name"],
    "Calls that began on the thread of the script that made them.",
  );
  readonly #refusals = new Counter({
    name: "mik_refusals_total",
    help: "Requests and calls that a guard turned away.",
    labelNames: ["reason"],
    registers: [this.registry],
  });

  countRequest(span: Span, route: string): void {
    this.requests.observe([route, outcomeOf(span)], secondsOf(span));
    this.countRefusal(span);
    if (span.trace.tenant !== null) this.tenants.countRequest(span.trace.tenant, outcomeOf(span), secondsOf(span));
  }

  countCall(span: Span): void {
    this.calls.observe([span.kind, labelOf(span), outcomeOf(span)], secondsOf(span));
    this.countRefusal(span);
  }

  countDirectCall(span: Span): void {
    this.directCalls.add([span.kind, labelOf(span)], 1);
  }

  /** `tenant` is the one whose request it is, whoever owns the guest. */
  countCpu(span: Span, tenant: string | null, cpuMs: number): void {
    this.cpu.add([span.kind, labelOf(span)], cpuMs / 1000);
    if (tenant !== null) this.tenants.countCpu(tenant, cpuMs / 1000);
  }

  countRefusal(span: Span): void {
    if (wasRefused(span)) this.#refusals.inc({ reason: outcomeOf(span) });
  }
}

function labelOf({ owner, name }: Span): string {
  return owner === null ? name : TENANTS_GUESTS;
}

function secondsOf({ startedAt, endedAt = startedAt }: Span): number {
  return (endedAt - startedAt) / 1000;
}

/** How a call ended, as one of a fixed set of words: `1xx` to `5xx` for a response, or else the fault's code. */
export function outcomeOf({ status = 0, code }: Span): string {
  if (code === undefined) return STATUS_CLASSES[Math.floor(status / 100)] as string;
  if (code === "MODULE_NOT_FOUND" && status === 502) return "missing_module";
  // A WebSocket that there is no room for is opened, to be told so in a close frame.
  return code === "RATE_LIMITED" && (status === 503 || status === 101) ? "overloaded" : code.toLowerCase();
}

/** Whether a guard refused this span's own call, and not a call that it made. */
function wasRefused(span: Span): boolean {
  const { code, trace } = span;
  return (
    code !== undefined && REFUSALS.has(code) && !trace.spans.some((each) => each.parent === span && each.code === code)
  );
}

/** The series that name tenants. Only the admin token is shown them. */
class TenantMetrics {
  readonly registry = new Registry();
  readonly requests = new Counter({
    name: "mik_tenant_requests_total",
    help: "HTTP requests for each tenant's scripts and modules, and the events of its sockets.",
    labelNames: ["tenant", "outcome"],
    registers: [this.registry],
  });
  readonly cpu = new Counter({
    name: "mik_tenant_cpu_seconds_total",
    help: "Time that guests have spent running for each tenant.",
    labelNames: ["tenant"],
    registers: [this.registry],
  });
  readonly durations = new Durations(
    this.registry,
    "mik_tenant_request_duration_seconds",
    ["tenant"],
    "The same requests, by duration.",
  );
  /** The outcomes that each tenant has series for. */
  readonly #outcomes = new LRUCache<string, Set<string>>({
    max: MAX_TENANTS,
    dispose: (outcomes, tenant) => {
      for (const outcome of outcomes) this.requests.remove({ tenant, outcome });
      this.durations.forget(tenant);
      this.cpu.remove({ tenant });
    },
  });

  countRequest(tenant: string, outcome: string, seconds: number): void {
    this.#track(tenant).add(outcome);
    this.requests.inc({ tenant, outcome });
    this.durations.observe([tenant], seconds);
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
