/** The ways in which an HTTP request reaches a tenant: below `/tenant/`, and by a route with `{tenant}`. */
import { type Fault, isFault } from "../core/fault.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import { firstSegment, type Mount, NO_ROUTE } from "../http/router.ts";
import type { CallOverHttp } from "../http/routes/guests.ts";
import type { TenantRoutes, TenantScriptCall } from "../http/routing/targets.ts";
import { callerKeyOf, guestNotFound, type Target } from "../invoke/target.ts";
import { storeFault } from "../store/index.ts";
import type { Directory } from "./directory.ts";
import { filterRequestHeaders, filterResponseHeaders } from "./headers.ts";
import type { TenantParts } from "./service.ts";
import type { Tenant } from "./tenant.ts";

export interface TenantHttp extends TenantRoutes {
  /** Serves `/<id>/script/<name>/<rest>` and `/<id>/<module>/<rest>`. A missing tenant looks like one with no guests. */
  mount: Mount;
}

type GuestCall = Pick<TenantScriptCall, "tenant" | "name" | "path"> & Partial<TenantScriptCall>;

export function tenantHttp({ guests }: TenantParts, directory: Directory, call: CallOverHttp): TenantHttp {
  /** Counts the request against the tenant's rate and quota. */
  async function spend(exchange: Exchange, tenant: Tenant): Promise<Fault | undefined> {
    const spent = await guests.rates.admitTenant(tenant, tenant.settings);
    return isFault(spent) ? spent : void exchange.replyHeaders.push(...spent);
  }

  async function admitAndCall(
    exchange: Exchange,
    tenant: Tenant,
    target: Target,
    { path, params, cookiePath }: GuestCall,
  ): Promise<Reply> {
    const { cancellation } = exchange;
    const { inFlight } = tenant;
    exchange.caller.tenant = tenant.id;
    inFlight.add(cancellation);
    exchange.onClose(() => inFlight.delete(cancellation));

    const refusal = await spend(exchange, tenant);
    if (refusal) return refusal;
    const reply = await call(exchange, target, path, {
      params,
      filterHeaders: (headers) => filterRequestHeaders(headers, tenant),
    });
    return isFault(reply) ? reply : { ...reply, headers: filterResponseHeaders(reply.headers, tenant, cookiePath) };
  }

  async function callGuest(exchange: Exchange, kind: Target["kind"], asked: GuestCall): Promise<Reply> {
    const { name } = asked;
    const tenant = await directory.find(asked.tenant);
    const target =
      kind === "module"
        ? await tenant?.modules.find(name)
        : tenant?.hasUrl(name) && tenant.findScript(name, callerKeyOf(exchange.caller));
    if (!tenant || !target) return guestNotFound(kind, name);
    const reply = await admitAndCall(exchange, tenant, target, asked);
    return tenant.deleted && isFault(reply) ? guestNotFound(kind, name) : reply;
  }

  async function admit(exchange: Exchange, id: string): Promise<Fault | undefined> {
    const tenant = await directory.find(id);
    exchange.routedTenant = tenant;
    return tenant ? spend(exchange, tenant) : NO_ROUTE;
  }

  return {
    mount(exchange, whole) {
      const [tenant, below] = firstSegment(whole);
      const first = firstSegment(below);
      const kind = first[0] === "script" ? "script" : "module";
      const [name, path] = kind === "script" ? firstSegment(first[1]) : first;
      return callGuest(exchange, kind, { tenant, name, path }).catch(storeFault);
    },
    callScript: (exchange, asked) => callGuest(exchange, "script", asked).catch(storeFault),
    admit: async (exchange, id, serve) => (await admit(exchange, id).catch(storeFault)) ?? serve(),
  };
}
