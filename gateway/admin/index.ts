import type { Config } from "../config/index.ts";
import type { Guests } from "../guests.ts";
import { lazyMount, type Mount } from "../http/router.ts";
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
}

/** `/metrics`, and `/_mik/` with the console and the management API. The API is loaded by its first request. */
export function adminMounts(parts: AdminParts): Record<"metrics" | "_mik", Mount> {
  const { adminToken, guests, log } = parts;
  if (adminToken && adminToken.length < MIN_TOKEN_CHARS) {
    log.warn("The admin token is short enough to guess. Make one with `openssl rand -hex 32`");
  }
  const page = consoleMount();
  const api = lazyMount(async () => (await import("./api.ts")).apiMount(parts));
  return {
    metrics: metricsMount(parts.config, guests, adminToken),
    _mik: (exchange, rest) => (rest === "/" || rest.startsWith("/console/") ? page : api)(exchange, rest),
  };
}
