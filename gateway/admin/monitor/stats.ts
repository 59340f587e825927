import type { Counter } from "prom-client";
import { z } from "zod";
import { routesTo } from "../../compile/openapi/routed.ts";
import { formatDiagnostic } from "../../core/diagnostic.ts";
import type { Guests } from "../../guests.ts";
import type { Routing } from "../../http/routing/index.ts";
import type { Entry } from "../../invoke/catalog/entry.ts";
import type { Gate } from "../../invoke/gates.ts";
import { callName, type Upstream } from "../../invoke/target.ts";
import { type DurationSeries, FINE_BUCKETS_MS } from "../../telemetry/series.ts";
import { type Endpoint, endpoint } from "../endpoint.ts";
import type { Stats, Tally } from "../responses.ts";
import { confinedTo } from "./requests.ts";

type Sample = { labels: Partial<Record<string, string | number>>; value: number };

/** The events of sockets are among them, as they are in a tenant's total and in the CPU time. */
const GUEST_ROUTES = new Set<unknown>(["run", "script", "tenant", "routes", "sockets"]);

/** Sums durations and samples of CPU seconds. `counts` have the outcomes, where the durations are not labelled with them. */
function tallyOf(
  durations: DurationSeries[],
  cpu: Sample[],
  counts: Sample[] = durations.map(({ labels, count }) => ({ labels, value: count })),
): Tally {
  const outcomes: Tally["outcomes"] = {};
  for (const { labels, value } of counts) outcomes[`${labels.outcome}`] = (outcomes[`${labels.outcome}`] ?? 0) + value;
  return {
    outcomes,
    buckets: FINE_BUCKETS_MS.map((_, at) => durations.reduce((sum, { buckets }) => sum + (buckets[at] as number), 0)),
    cpuMs: cpu.reduce((sum, { value }) => sum + value * 1000, 0),
  };
}

function stateOf(callee: Entry | Upstream): Pick<Stats["guests"][number], "serving" | "loadError"> {
  if (callee.kind === "upstream") return { serving: true };
  return { serving: callee.serving, loadError: callee.faults.map(formatDiagnostic).join("\n") || undefined };
}

/** What is wrong now, and shows in no count. */
function warningsOf({ telemetry, services, upstreams, redisState }: Guests): string[] {
  const troubled = Object.entries(services.health()).filter(([, state]) => state !== "up");
  const servers = upstreams.all().flatMap(({ name, servers }) => servers.all.map((server) => ({ name, ...server })));
  return [
    telemetry.settingsWarning ?? [],
    troubled.map(([name, state]) => `The service ${name} ${state === "failed" ? "has" : "is"} ${state}`),
    servers
      .filter(({ isUp }) => !isUp)
      .map(({ name, endpoint }) => `The server ${endpoint.origin.host} of the upstream ${name} is down`),
    redisState() === "down" ? "The cluster's Redis is down, so rates, quotas and channels are not shared" : [],
  ].flat();
}

export function statsEndpoints(parts: Guests, routing: Routing): Endpoint[] {
  const { modules, scripts, upstreams, invoker } = parts;
  const { metrics } = parts.telemetry;
  const breakerGates = (tenant: string | undefined): Gate[] =>
    invoker.gates.all().filter((gate) => gate.breaker && (tenant === undefined || gate.tenant === tenant));

  async function platform(): Promise<Pick<Stats, "total" | "guests" | "sockets" | "warnings">> {
    const cpu = (await metrics.cpu.get()).values;
    const calls = metrics.calls.read();
    const guests = [...modules.all(), ...scripts.all(), ...upstreams.all()].map((callee): Stats["guests"][number] => {
      const { kind, name, settings } = callee;
      const isOwn = ({ labels }: Pick<Sample, "labels">): boolean => labels.name === name && labels.kind === kind;
      const isPublic = settings.public || routesTo(routing.table, callee).length > 0;
      return { kind, name, public: isPublic, ...stateOf(callee), ...tallyOf(calls.filter(isOwn), cpu.filter(isOwn)) };
    });
    const requests = metrics.requests.read().filter(({ labels }) => GUEST_ROUTES.has(labels.route));
    return { total: tallyOf(requests, cpu), guests, sockets: metrics.sockets.total, warnings: warningsOf(parts) };
  }

  async function ofTenant(tenant: string): ReturnType<typeof platform> {
    const { requests, durations, cpu } = metrics.tenants;
    const own = async (counter: Counter): Promise<Sample[]> =>
      (await counter.get()).values.filter(({ labels }) => labels.tenant === tenant);
    const [seconds, counts] = await Promise.all([own(cpu), own(requests)]);
    const total = tallyOf(durations.read({ tenant }), seconds, counts);
    return { total, guests: [], sockets: metrics.sockets.ofTenant(tenant), warnings: [] };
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
          bucketsMs: FINE_BUCKETS_MS,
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
