import { decodeBodyLeniently } from "../../sdk/http/body.ts";
import { findHeader } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import { isFault } from "../core/fault.ts";
import { jsonResponse } from "../core/problem.ts";
import type { Log } from "../telemetry/log.ts";
import { withCors } from "./cors.ts";
import type { Exchange, Route } from "./exchange.ts";
import { behindProxies } from "./forwarded.ts";

/** These paths skip `[cors]` and `[auth]`: no other origin may read them, and their bearer tokens are not users'. A run's page is for users. */
function isForAdmin({ destination: { name }, path }: Exchange): boolean {
  return (name === "_mik" && path !== "/_mik/page") || name === "metrics";
}

/** Gives a function that wraps a route in `trusted_proxies`, `[cors]` and `[auth]`. What is not configured adds nothing. */
export async function openMiddleware(config: Config, log: Log, dev: boolean): Promise<(route: Route) => Route> {
  const { auth, cors, server } = config;
  const withUsers = auth && (await (await import("./auth/index.ts")).openAuth(auth, config, log));

  return (inner) => {
    const route = dev ? withLoggedStacks(inner) : inner;
    const withUser = withUsers?.(route) ?? route;
    const forUsers = cors ? withCors(cors, withUser) : withUser;
    const split: Route = (exchange) => (isForAdmin(exchange) ? route(exchange) : forUsers(exchange));
    const forAll = forUsers === route ? route : split;
    return server.trusted_proxies.length > 0 ? behindProxies(server.trusted_proxies, forAll) : forAll;
  };
}

const PROBLEM_TYPE = "application/problem+json";

/**
 * For development: adds the logged `stack` to a module's own 500 problem, as the gateway's problems have it. A module
 * catches what its handler throws, and only logs the error.
 */
function withLoggedStacks(route: Route): Route {
  return async (exchange) => {
    const reply = await route(exchange);
    if (isFault(reply) || reply.status !== 500 || !(reply.body instanceof Uint8Array)) return reply;
    const logged = exchange.span?.trace.lines?.findLast(({ level, stack }) => level === "error" && stack);
    if (!logged || findHeader(reply.headers, "content-type") !== PROBLEM_TYPE) return reply;
    const problem = decodeBodyLeniently(reply.body, PROBLEM_TYPE);
    if (problem?.status !== 500) return reply;
    return { ...reply, body: jsonResponse(500, { ...problem, stack: `${logged.message}\n${logged.stack}` }).body };
  };
}
