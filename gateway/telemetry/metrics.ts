import { Counter, Registry } from "prom-client";
import { outcomeOf, wasRefused } from "./outcome.ts";
import { Durations, Totals } from "./series.ts";
import type { Span } from "./span.ts";
import { TenantMetrics } from "./tenant-metrics.ts";

export const BUCKETS_SECS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 30];

/** Stands for every guest that a tenant owns, whose names are neither bounded nor public. */
const TENANTS_GUESTS = "(tenants)";

/** What is counted as requests pass. No label comes from a caller, and none here names a tenant. */
export class Metrics {
  readonly registry = new Registry();
  readonly tenants = new TenantMetrics(BUCKETS_SECS);

  readonly requests = new Durations(
    {
      name: "mik_http_request_duration_seconds",
      help: "HTTP requests, from their arrival until the response has left.",
      labelNames: ["route", "outcome"],
    },
    BUCKETS_SECS,
    this.registry,
  );
  readonly calls = new Durations(
    {
      name: "mik_call_duration_seconds",
      help: "Calls of modules and scripts from anywhere, until the response begins.",
      labelNames: ["kind", "name", "outcome"],
    },
    BUCKETS_SECS,
    this.registry,
  );
  readonly cpu = new Totals(
    {
      name: "mik_guest_cpu_seconds_total",
      help: "Time that guests have spent running.",
      labelNames: ["kind", "name"],
    },
    this.registry,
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

  countCpu(span: Span, cpuMs: number): void {
    this.cpu.add([span.kind, labelOf(span)], cpuMs / 1000);
    if (span.trace.tenant !== null) this.tenants.countCpu(span.trace.tenant, cpuMs / 1000);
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
