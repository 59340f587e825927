import type { Config } from "../config/index.ts";
import { lazyMount, type Mount } from "../http/router.ts";
import type { Log } from "../telemetry/log.ts";
import type { FindTenant } from "./auth.ts";
import type { Endpoint } from "./endpoint.ts";

const MIN_TOKEN_CHARS = 16;

export interface AdminParts {
  /** Without one, only the endpoints for anyone answer. */
  adminToken: string | undefined;
  findTenant: FindTenant;
  /** Each gives one feature's endpoints. They are called for the first request, so they can import their code then. */
  features: (() => Promise<Endpoint[]>)[];
  config: Config;
  log: Log;
}

/** The `/_mik/` mount. */
export function adminMount(parts: AdminParts): Mount {
  const { adminToken, features, log } = parts;
  if (adminToken && adminToken.length < MIN_TOKEN_CHARS) {
    log.warn("The admin token is short enough to guess. Make one with `openssl rand -hex 32`");
  }
  return lazyMount(async () => {
    const { serveEndpoints } = await import("./api.ts");
    return serveEndpoints((await Promise.all(features.map((feature) => feature()))).flat(), parts);
  });
}
