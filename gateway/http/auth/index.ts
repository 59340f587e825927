import { findHeader } from "../../../sdk/http/headers.ts";
import type { Config } from "../../config/index.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { Log } from "../../telemetry/log.ts";
import type { Exchange, Reply, Route } from "../exchange.ts";
import { cookieToken } from "./cookie.ts";
import { type AuthSettings, openKeys } from "./keys.ts";
import { TokenVerifier } from "./tokens.ts";

const BEARER = /^bearer +/i;

/** Whether this is the plain `Bearer` challenge that a `scopes` check gives a caller with no user, even in a guest. */
function asksForToken(reply: Reply): boolean {
  const isRefusal = isFault(reply)
    ? reply.code === "UNAUTHORIZED"
    : reply.status === 401 && reply.body instanceof Uint8Array;
  return isRefusal && findHeader(reply.headers ?? [], "www-authenticate") === "Bearer";
}

/** Rejects with a `UserError` for a key that cannot be used. */
export async function openAuth(settings: AuthSettings, config: Config, log: Log): Promise<(route: Route) => Route> {
  const tokens = new TokenVerifier(await openKeys(settings, config, log), settings);
  return (route) => withUsers(tokens, settings.cookie, route);
}

/**
 * Sets the caller's user from the bearer token, or else from the one in a WebSocket's subprotocol or in `cookie`.
 * A token that fails leaves the caller anonymous: public routes still work, and a route that needs a user responds with
 * the reason why it failed.
 */
function withUsers(tokens: TokenVerifier, cookie: string | undefined, route: Route): Route {
  async function withoutUser(exchange: Exchange, why: Fault): Promise<Reply> {
    const reply = await route(exchange);
    return asksForToken(reply) ? why : reply;
  }

  async function verifyFirst(exchange: Exchange, token: string): Promise<Reply> {
    const verified = await tokens.verify(token);
    if (isFault(verified)) return withoutUser(exchange, verified);
    exchange.caller.user = verified;
    return route(exchange);
  }

  function tokenOf(exchange: Exchange): string | Fault | undefined {
    const { authorization } = exchange.request.headers;
    if (authorization !== undefined && BEARER.test(authorization)) return authorization.replace(BEARER, "");
    return exchange.upgrade?.token ?? (cookie && cookieToken(exchange, cookie));
  }

  return (exchange) => {
    const token = tokenOf(exchange);
    if (token === undefined) return route(exchange);
    if (typeof token !== "string") return withoutUser(exchange, token);
    exchange.caller.user = tokens.cached(token) ?? null;
    return exchange.caller.user ? route(exchange) : verifyFirst(exchange, token);
  };
}
