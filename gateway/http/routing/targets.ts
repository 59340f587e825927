/** Serves a request that a route has taken. */
import type { Template } from "../../config/routes/patterns.ts";
import type { RouteKind } from "../../config/sections/routes.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { guestNotFound, type Target, type Upstream } from "../../invoke/target.ts";
import type { Exchange, Reply } from "../exchange.ts";
import { localPath, methodNotAllowed } from "../router.ts";
import type { CallOverHttp } from "../routes/guests.ts";
import { serveFile } from "../routes/static.ts";
import { type Match, tenantPathOf } from "./match.ts";
import { proxy } from "./proxy.ts";

/** A tenant's script, as a route has found it. */
export interface TenantScriptCall {
  tenant: string;
  name: string;
  /** What the script sees. */
  path: string;
  params: Record<string, string>;
  cookiePath: string;
}

export interface TenantRoutes {
  /** Runs `serve` if there is such a tenant, and it is within its rate and quota. */
  admit(exchange: Exchange, tenant: string, serve: () => Reply | Promise<Reply>): Promise<Reply>;
  callScript(exchange: Exchange, call: TenantScriptCall): Promise<Reply>;
}

export interface TargetParts {
  find(kind: Target["kind"], name: string): Target | undefined;
  findUpstream(name: string): Upstream | undefined;
  call: CallOverHttp;
  tenants: TenantRoutes;
}

/** The path that the target sees, which has a query if `to` has one. */
function pathFor({ path }: Exchange, { route, segments, raw }: Match): string {
  const last = segments.at(-1);
  return route.to?.fill(raw) ?? (last?.kind === "rest" ? `/${raw[last.text]}` : path);
}

function redirect({ search }: Exchange, { route, raw }: Match): Reply {
  const filled = (route.to as Template).fill(raw);
  const [, place = "", fragment = ""] = /^([^#]*)(.*)$/.exec(filled.startsWith("/") ? localPath(filled) : filled) ?? [];
  const query = place.includes("?") ? search.replace("?", "&") : search;
  return { status: route.status, headers: [["location", place + query + fragment]], body: NO_BYTES };
}

type Serve = (exchange: Exchange, match: Match) => Reply | Promise<Reply>;

export function routeServer({ find, findUpstream, call, tenants }: TargetParts): Serve {
  const guest =
    (kind: Target["kind"]): Serve =>
    (exchange, match) => {
      const target = find(kind, match.route.target);
      if (!target) return guestNotFound(kind, match.route.target);
      return call(exchange, target, pathFor(exchange, match), { params: match.params });
    };

  const byKind: Record<RouteKind, Serve> = {
    module: guest("module"),
    script: guest("script"),
    redirect,
    upstream(exchange, match) {
      const upstream = findUpstream(match.route.target);
      return upstream
        ? proxy(exchange, match, upstream, pathFor(exchange, match), call)
        : guestNotFound("module", match.route.target);
    },
    static(exchange, match) {
      if (exchange.method !== "GET" && exchange.method !== "HEAD") return methodNotAllowed(["GET", "HEAD"]);
      const { target: root, fallback, cacheControl } = match.route;
      return serveFile(exchange, pathFor(exchange, match), { root, fallback, cacheControl, hasWellKnown: true });
    },
    tenant_script(exchange, match) {
      const { route, params } = match;
      const name = route.target.startsWith("{") ? (params[route.target.slice(1, -1)] as string) : route.target;
      const path = pathFor(exchange, match);
      return tenants.callScript(exchange, {
        tenant: params.tenant as string,
        name,
        path,
        params,
        cookiePath: tenantPathOf(match),
      });
    },
  };

  return (exchange, match) => {
    const { kind, hasTenant } = match.route;
    if (!hasTenant || kind === "tenant_script") return byKind[kind](exchange, match);
    return tenants.admit(exchange, match.params.tenant as string, () => byKind[kind](exchange, match));
  };
}
