import { withConsole } from "./admin/console-mount.ts";
import { adminMount } from "./admin/index.ts";
import type { Config } from "./config/index.ts";
import type { Guests } from "./guests.ts";
import { lazyMount, type Mount } from "./http/router.ts";
import { type CallOverHttp, guestMount } from "./http/routes/guests.ts";
import { type Health, healthMount } from "./http/routes/health.ts";
import { staticMount } from "./http/routes/static.ts";
import type { Log } from "./telemetry/log.ts";
import type { Tenants } from "./tenants/index.ts";

export interface RouteParts {
  config: Config;
  log: Log;
  guests: Guests;
  tenants: Tenants;
  call: CallOverHttp;
  adminToken: string | undefined;
  status(): Health["status"];
}

/** Everything that the gateway serves, by the first segment of the path. */
export function createMounts(parts: RouteParts): Record<string, Mount> {
  const { config, log, guests, tenants, call, adminToken, status } = parts;
  const { modules, scripts, services, background, telemetry } = guests;
  return {
    run: guestMount("module", (name) => modules.get(name), call),
    script: guestMount("script", (name) => scripts.get(name), call),
    tenant: tenants.mount,
    static: staticMount(config.server.static),
    storage: services.downloads,
    health: healthMount(() => ({
      status: status() === "ready" && !tenants.isHealthy() ? "degraded" : status(),
      modules: modules.all().length,
      scripts: scripts.all().length,
      services: services.health(),
    })),
    metrics: lazyMount(async () => (await import("./admin/monitor/scrape.ts")).metricsMount(guests, adminToken)),
    _mik: withConsole(
      adminMount({
        adminToken,
        findTenant: tenants.findByToken,
        features: [
          async () => (await import("./admin/discovery.ts")).discoveryEndpoints(guests),
          async () => (await import("./admin/monitor/stats.ts")).statsEndpoints(guests),
          async () => (await import("./admin/monitor/requests.ts")).requestEndpoints(telemetry.recent),
          () => tenants.endpoints(),
          async () => (await import("./admin/runs/index.ts")).runsEndpoints(config, () => background.engine()),
        ],
        config,
        log,
      }),
    ),
  };
}
