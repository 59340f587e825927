import { performance } from "node:perf_hooks";
import { Counter, Gauge, type Registry } from "prom-client";
import type { Config } from "../../config/index.ts";
import { isFault } from "../../core/fault.ts";
import type { Guests } from "../../guests.ts";
import { type Mount, NO_ROUTE, readOnly } from "../../http/router.ts";
import type { Gate } from "../../invoke/gates.ts";
import { callName } from "../../invoke/target.ts";
import type { Metrics } from "../../telemetry/metrics.ts";
import type { SocketCounts } from "../../telemetry/sockets.ts";
import { AdminAuth } from "../auth.ts";
import { discoveryAccess } from "../endpoint.ts";

type Reading = [labels: Record<string, string>, value: number];

const BREAKER_STATES = { closed: 0, "half-open": 1, open: 2 };

/**
 * `/metrics`. Anyone may read it, and the admin token adds the series that name tenants. The others name the platform's
 * guests, so while discovery takes a token, all of it takes the admin's.
 */
export function metricsMount(config: Config, guests: Guests, adminToken: string | undefined): Mount {
  const { metrics } = guests.telemetry;
  const auth = new AdminAuth(adminToken, async () => undefined);
  addReadings(metrics, guests);
  addSocketReadings(metrics);
  return readOnly(async (exchange, rest) => {
    if (rest !== "/") return NO_ROUTE;
    const principal = await auth.authenticate(exchange);
    if (isFault(principal)) return principal;
    const refusal = auth.authorize(principal, discoveryAccess(config, "admin"), undefined);
    if (refusal) return refusal;
    const registries = principal.role === "admin" ? [metrics.registry, metrics.tenants.registry] : [metrics.registry];
    const text = (await Promise.all(registries.map((registry) => registry.metrics()))).join("\n");
    exchange.replyHeaders.push(["cache-control", "no-store"]);
    return { status: 200, headers: [["content-type", metrics.registry.contentType]], body: Buffer.from(text) };
  });
}

/** Registers the series that are sampled at each scrape, and so cost requests nothing. */
function addReadings(
  metrics: Metrics,
  { invoker, pools, moduleCache, services, upstreams, redisState, background }: Guests,
): void {
  const read = reader(metrics.registry);
  const eachPool = Object.entries(pools);
  const breakers = (forTenants: boolean): Gate[] =>
    invoker.gates.all().filter(({ breaker, party }) => breaker && (party !== null) === forTenants);
  const stateOf = ({ breaker }: Gate): number => BREAKER_STATES[breaker?.state ?? "closed"];

  read("mik_breaker_state", "0 closed, 1 half open, 2 open.", ["name"], () =>
    breakers(false).map((gate) => [{ name: callName(gate.target) }, stateOf(gate)]),
  );
  read("mik_calls_in_flight", "Guests that are running, waiting or queued for a thread.", [], () => [
    [{}, invoker.running],
  ]);
  read("mik_queue_depth", "Calls that wait for a thread, or for a place under max_concurrent.", ["queue"], () => {
    const limits = new Set(invoker.gates.all().map(({ concurrency }) => concurrency));
    const forThreads = eachPool.map(([kind, pool]): Reading => [{ queue: `${kind}_threads` }, pool.stats.queued]);
    return [...forThreads, [{ queue: "concurrency" }, [...limits].reduce((sum, { waiting }) => sum + waiting, 0)]];
  });
  read("mik_threads", "Sandbox threads. A held one is kept by a single long call.", ["pool", "state"], () =>
    eachPool.flatMap(([pool, { stats }]): Reading[] => [
      [{ pool, state: "open" }, stats.threads - stats.held],
      [{ pool, state: "held" }, stats.held],
    ]),
  );
  read("mik_module_cache_lookups_total", "Calls that found their module loaded, or did not.", ["result"], () => [
    [{ result: "hit" }, moduleCache.stats.hits],
    [{ result: "miss" }, moduleCache.stats.misses],
  ]);
  read("mik_module_cache_bytes", "The size of the loaded modules.", [], () => [[{}, moduleCache.stats.bytes]]);
  read("mik_service_up", "Whether a service can be used.", ["service"], () =>
    Object.entries(services.health()).map(([service, state]) => [
      { service },
      Number(state === "up" || state === "read-only"),
    ]),
  );
  read("mik_service_read_only", "Whether a database takes no writes, as a standby does.", ["service"], () =>
    Object.entries(services.health()).map(([service, state]) => [{ service }, Number(state === "read-only")]),
  );
  read(
    "mik_upstream_servers",
    "An upstream's URLs. One that is down is left out until it answers.",
    ["name", "state"],
    () =>
      upstreams.all().flatMap(({ name, servers }) =>
        servers.all.flatMap(({ isUp }): Reading[] => [
          [{ name, state: "up" }, Number(isUp)],
          [{ name, state: "down" }, Number(!isUp)],
        ]),
      ),
  );
  if (redisState()) {
    read("mik_cluster_redis_up", "Whether rates, quotas and channels are being shared.", [], () => [
      [{}, Number(redisState() === "up")],
    ]);
  }
  read("mik_runs", "Stored runs. Absent while their store is down.", ["status"], async () => {
    const [counts] = await Promise.allSettled([background.counts()]);
    return Object.entries((counts.status === "fulfilled" && counts.value) || {}).map(([status, n]) => [{ status }, n]);
  });
  read("mik_http_thread_busy_seconds_total", "Time that the HTTP thread was not idle.", [], () => [
    [{}, performance.eventLoopUtilization().active / 1000],
  ]);
  read("process_cpu_seconds_total", "User and system CPU time.", [], () => {
    const { user, system } = process.cpuUsage();
    return [[{}, (user + system) / 1e6]];
  });
  read("process_resident_memory_bytes", "Resident memory.", [], residentBytes);

  reader(metrics.tenants.registry)(
    "mik_tenant_breakers_open",
    "A tenant's breakers that are not closed.",
    ["tenant"],
    () =>
      breakers(true).flatMap((gate): Reading[] =>
        stateOf(gate) > 0 ? [[{ tenant: `${gate.tenant ?? gate.party}` }, 1]] : [],
      ),
  );
}

function addSocketReadings({ registry, tenants, sockets }: Metrics): void {
  const [read, readTenants] = [reader(registry), reader(tenants.registry)];
  const messages = ({ received, sent }: SocketCounts, labels: Reading[0] = {}): Reading[] => [
    [{ ...labels, direction: "received" }, received],
    [{ ...labels, direction: "sent" }, sent],
  ];

  read("mik_socket_connections", "Open WebSockets and event streams.", ["transport"], () =>
    Object.entries(sockets.open).map(([transport, open]) => [{ transport }, open]),
  );
  read(
    "mik_socket_messages_total",
    "Messages from and to clients. A publish counts once for each.",
    ["direction"],
    () => messages(sockets.total),
  );
  read("mik_socket_closes_total", "Connections that have ended, or that there was no room for.", ["cause"], () =>
    [...sockets.closes].map(([cause, closes]) => [{ cause }, closes]),
  );
  readTenants("mik_tenant_socket_connections", "Each tenant's open WebSockets and event streams.", ["tenant"], () =>
    sockets.tenants().map(([tenant, { connections }]) => [{ tenant }, connections]),
  );
  readTenants("mik_tenant_socket_messages_total", "Their messages.", ["tenant", "direction"], () =>
    sockets.tenants().flatMap(([tenant, counts]) => messages(counts, { tenant })),
  );
}

/** On Linux this opens a file, so there is no reading while descriptors are short. */
function residentBytes(): Reading[] {
  try {
    return [[{}, process.memoryUsage.rss()]];
  } catch {
    return [[{}, Number.NaN]];
  }
}

/** Readings with the same labels add up. By Prometheus's convention, a name that ends in `_total` is a counter. */
function reader(registry: Registry) {
  return (name: string, help: string, labelNames: string[], take: () => Reading[] | Promise<Reading[]>): void => {
    async function collect(this: Counter | Gauge): Promise<void> {
      const readings = await take();
      this.reset();
      for (const [labels, value] of readings) this.inc(labels, value);
    }
    new (name.endsWith("_total") ? Counter : Gauge)({ name, help, labelNames, collect, registers: [registry] });
  };
}
