import type { Config } from "../config/index.ts";
import type { Log } from "../telemetry/log.ts";
import { withCors } from "./cors.ts";
import type { Route } from "./exchange.ts";
import { behindProxies } from "./forwarded.ts";
import { firstSegment } from "./router.ts";

/** No page of another origin may read these, and their bearer tokens are not users'. */
function isOperators(path: string): boolean {
  const [mount] = firstSegment(path);
  return mount === "_mik" || mount === "metrics";
}

/** Gives the way to put `trusted_proxies`, `[cors]` and `[auth]` before a route. What is not configured adds nothing. */
export async function openFront(config: Config, log: Log): Promise<(route: Route) => Route> {
  const { auth, cors, server } = config;
  const withUsers = auth && (await (await import("./auth/index.ts")).openAuth(auth, config, log));

  return (route) => {
    const withUser = withUsers?.(route) ?? route;
    const forUsers = cors ? withCors(cors, withUser) : withUser;
    const split: Route = (exchange) => (isOperators(exchange.path) ? route(exchange) : forUsers(exchange));
    const forAll = forUsers === route ? route : split;
    return server.trusted_proxies.length > 0 ? behindProxies(server.trusted_proxies, forAll) : forAll;
  };
}
