import { z } from "zod";
import type { Fault } from "../../core/fault.ts";
import { tenantId } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { TenantRecord } from "../../tenants/store/tenants.ts";
import { type Endpoint, endpoint, type Input } from "../endpoint.ts";
import type { ApiRoute } from "../responses.ts";

export const NO_TENANT: Fault = { code: "NOT_FOUND", detail: "There is no such tenant." };

export const tenantParams = z.object({ tenant: tenantId });

interface TenantEndpoint<Route extends ApiRoute, Params, Query, Body>
  extends Omit<Endpoint<Route, Params, Query, Body>, "access" | "handle"> {
  handle(tenant: TenantRecord, input: Input<Params, Query, Body>): ReturnType<Endpoint<Route>["handle"]>;
}

/** An endpoint about the tenant that the path names. A token of an earlier tenant with that id finds none. */
export function aboutTenant<Route extends ApiRoute, Params extends { tenant: string }, Query, Body>(
  { store }: TenantService,
  declared: TenantEndpoint<Route, Params, Query, Body>,
): Endpoint {
  return endpoint<Route, Params, Query, Body>({
    ...declared,
    access: "tenant",
    async handle(input) {
      const { principal, params } = input;
      const tenant = await store.tenants.find(params.tenant);
      if (!tenant || (principal.role === "tenant" && principal.tenant.uid !== tenant.uid)) return NO_TENANT;
      return declared.handle(tenant, input);
    },
  });
}

/** Records who changed what, in the gateway's log. */
export function audit(
  { log }: TenantService,
  { principal, exchange }: Input<unknown, unknown, unknown>,
  message: string,
  what: object,
): void {
  const { requestId, clientIp } = exchange.caller;
  log.info({ requestId, clientIp, by: principal.role, ...what }, message);
}
