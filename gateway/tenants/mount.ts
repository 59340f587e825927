import { isFault } from "../core/fault.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import { firstSegment, type Mount } from "../http/router.ts";
import type { CallOverHttp } from "../http/routes/guests.ts";
import { callerKeyOf, guestNotFound, type Target } from "../invoke/target.ts";
import { StoreError } from "../store/index.ts";
import type { Directory } from "./directory.ts";
import { filterRequestHeaders, filterResponseHeaders } from "./headers.ts";
import type { TenantParts } from "./service.ts";
import type { Tenant } from "./tenant.ts";

/** Serves `/<id>/script/<name>/<rest>` and `/<id>/<module>/<rest>`. A missing tenant looks like one with no guests. */
export function tenantMount({ guests }: TenantParts, directory: Directory, call: CallOverHttp): Mount {
  async function admitAndCall(exchange: Exchange, tenant: Tenant, target: Target, path: string): Promise<Reply> {
    const { cancellation } = exchange;
    const { inFlight } = tenant;
    exchange.caller.tenant = tenant.id;
    inFlight.add(cancellation);
    exchange.onClose(() => inFlight.delete(cancellation));

    const spent = await guests.rates.admitTenant(tenant, tenant.settings);
    if (isFault(spent)) return spent;
    exchange.replyHeaders.push(...spent);

    const reply = await call(exchange, target, path, (headers) => filterRequestHeaders(headers, tenant));
    return reply === "sent" || isFault(reply)
      ? reply
      : { ...reply, headers: filterResponseHeaders(reply.headers, tenant) };
  }

  async function serve(exchange: Exchange, path: string): Promise<Reply> {
    const [id, below] = firstSegment(path);
    const first = firstSegment(below);
    const kind = first[0] === "script" ? "script" : "module";
    const [name, rest] = kind === "script" ? firstSegment(first[1]) : first;
    const tenant = await directory.find(id);
    const target =
      kind === "module"
        ? await tenant?.modules.find(name)
        : tenant?.hasUrl(name) && tenant.findScript(name, callerKeyOf(exchange.caller));
    if (!tenant || !target) return guestNotFound(kind, name);
    const reply = await admitAndCall(exchange, tenant, target, rest);
    return tenant.deleted && reply !== "sent" && isFault(reply) ? guestNotFound(kind, name) : reply;
  }

  return (exchange, path) =>
    serve(exchange, path).catch((thrown) => {
      if (!(thrown instanceof StoreError)) throw thrown;
      return thrown.fault;
    });
}
