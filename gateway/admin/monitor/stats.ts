import type { Counter, Histogram } from "prom-client";
import { z } from "zod";
import { routesTo } from "../../compile/openapi/routed.ts";
import type { Guests } from "../../guests.ts";
import type { Routing } from "../../http/routing/index.ts";
import type { Gate } from "../../invoke/gates.ts";
import { callName } from "../../invoke/target.ts";
import { BUCKETS_SECS, type Durations } from "../../telemetry/series.ts";
import { type Endpoint, endpoint } from "../endpoint.ts";
import type { Stats, Tally } from "../responses.ts";
import { confinedTo } from "./requests.ts";

type Labels = Partial<Record<string, string | number>>;
type Sample = { metricName?: string; labels: Labels; value: number };

/** The events of sockets are among them, as they are in a tenant's total and in the CPU time. */
const GUEST_ROUTES = new Set<unknown>(["run", "script", "tenant", "routes", "sockets"]);

async function samples(...metrics: (Counter | Histogram | Durations)[]): Promise<Sample[]> {
  const read = await Promise.all(metrics.map((metric) => metric.get()));
  return read.flatMap(({ name, values }) => values.map((value) => ({ metricName: name, ...value })));
}

/** Sums the samples by the key that `keyOf` gives their labels. */
function tallies(all: Sample[], keyOf: (labels: Labels) => unknown): (key: unknown) => Tally {
  const empty = (): Tally => ({ outcomes: {}, buckets: BUCKETS_SECS.map(() => 0), cpuMs: 0 });
  const byKey = new Map<unknown, Tally>();
  for (const { metricName = "", labels, value } of all) {
    const tally = byKey.get(keyOf(labels)) ?? empty();
    byKey.set(keyOf(labels), tally);
    const { outcome, le } = labels;
    const bucket = BUCKETS_SECS.indexOf(le as number);
    if (bucket >= 0) tally.buckets[bucket] = (tally.buckets[bucket] ?? 0) + value;
    else if (metricName.endsWith("cpu_seconds_total")) tally.cpuMs += value * 1000;
    else if (outcome && /_(count|total)$/.test(metricName))
      tally.outcomes[outcome] = (tally.outcomes[outcome] ?? 0) + value;
  }
  return (key) => byKey.get(key) ?? empty();
}

export function statsEndpoints(
  { telemetry: { metrics }, modules, scripts, upstreams, invoker }: Guests,
  routing: Routing,
): Endpoint[] {
  const breakerGates = (tenant: string | undefined): Gate[] =>
    invoker.gates.all().filter((gate) => gate.breaker && (tenant === undefined || gate.tenant === tenant));

  async function platform(): Promise<Pick<Stats, "total" | "guests" | "sockets">> {
    const ofGuest = tallies(await samples(metrics.calls, metrics.cpu), ({ kind, name }) => `${kind} ${name}`);
    const overall = tallies(await samples(metrics.requests, metrics.cpu), ({ route = "run" }) =>
      GUEST_ROUTES.has(route),
    );
    const guests = [...modules.all(), ...scripts.all(), ...upstreams.all()].map((callee): Stats["guests"][number] => {
      const { kind, name, settings } = callee;
      const isPublic = settings.public || routesTo(routing.table, callee).length > 0;
      return {
        kind,
        name,
        public: isPublic,
        serving: kind === "upstream" || callee.serving,
        ...ofGuest(`${kind} ${name}`),
      };
    });
    return { total: overall(true), guests, sockets: metrics.sockets.total };
  }

  async function ofTenant(tenant: string): ReturnType<typeof platform> {
    const { requests, durations, cpu } = metrics.tenants;
    const total = tallies(await samples(requests, durations, cpu), (labels) => labels.tenant)(tenant);
    return { total, guests: [], sockets: metrics.sockets.ofTenant(tenant) };
  }

  return [
    endpoint({
      route: "GET /stats",
      access: "token",
      summary: "Read this gateway's counters and circuit breakers",
      async handle({ principal }) {
        const tenant = confinedTo(principal);
        return {
          time: new Date().toISOString(),
          startedAt: new Date(performance.timeOrigin).toISOString(),
          bucketsMs: BUCKETS_SECS.map((seconds) => seconds * 1000),
          ...(await (tenant === undefined ? platform() : ofTenant(tenant))),
          breakers: breakerGates(tenant).map(({ target, party: caller, breaker }) => {
            return { module: callName(target), caller, state: breaker?.state ?? "closed" };
          }),
        };
      },
    }),
    endpoint({
      route: "POST /breakers/reset",
      access: "admin",
      summary: "Close a module's circuit breakers: one caller's, or all",
      body: z.object({ module: z.string(), caller: z.string().nullable().optional() }),
      handle({ body: { module, caller } }) {
        const gates = breakerGates(undefined).filter(
          ({ target, party, tenant }) =>
            callName(target) === module &&
            (caller === undefined || caller === party || (caller !== null && caller === tenant)),
        );
        for (const gate of gates) gate.breaker?.reset();
        return { reset: gates.length };
      },
    }),
  ];
}
