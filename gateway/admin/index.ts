import type { Config } from "../config/index.ts";
import type { Guests } from "../guests.ts";
import { firstSegment, lazyMount, type Mount } from "../http/router.ts";
import type { Routing } from "../http/routing/index.ts";
import type { Log } from "../telemetry/log.ts";
import type { Tenants } from "../tenants/index.ts";
import { consoleMount } from "./console.ts";
import { metricsMount } from "./monitor/metrics.ts";

const MIN_TOKEN_CHARS = 16;

export interface AdminParts {
  /** Without one, only the endpoints with the access `anyone` answer. */
  adminToken: string | undefined;
  config: Config;
  log: Log;
  guests: Guests;
  tenants: Tenants;
  routing: Routing;
}

/** `/metrics`, and `/_mik/` with the console, runs' pages and the management API. The API is loaded by its first request. */
export function adminMounts(parts: AdminParts, health: Mount): Record<"metrics" | "_mik", Mount> {
  const { adminToken, guests, log } = parts;
  if (adminToken && adminToken.length < MIN_TOKEN_CHARS) {
    log.warn("The admin token is short enough to guess. Make one with `openssl rand -hex 32`");
  }
  const page = consoleMount();
  const api = lazyMount(async () => (await import("./api.ts")).apiMount(parts));
  const runsPage = lazyMount(async () => (await import("./page.ts")).pageMount(() => guests.background.engine(), log));
  const metrics = metricsMount(parts.config, guests, adminToken);
  return {
    metrics,
    _mik(exchange, rest) {
      // A route may take `/health` and `/metrics`, but never these.
      const [first, below] = firstSegment(rest);
      if (first === "health" || first === "metrics") return (first === "health" ? health : metrics)(exchange, below);
      if (rest === "/page") return runsPage(exchange, rest);
      return (rest === "/" || rest.startsWith("/console/") ? page : api)(exchange, rest);
    },
  };
}
