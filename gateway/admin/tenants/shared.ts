import { z } from "zod";
import type { Fault } from "../../core/fault.ts";
import { tenantId } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { TenantRecord } from "../../tenants/store/tenants.ts";
import { type Endpoint, endpoint, type Input } from "../endpoint.ts";

export const NO_TENANT: Fault = { code: "NOT_FOUND", detail: "There is no such tenant." };

export const tenantParams = z.object({ tenant: tenantId });

export const timestamp = z.iso.datetime();

export function toTimestamp(ms: number): string {
  return new Date(ms).toISOString();
}

interface TenantEndpoint<Params, Query, Body, Value>
  extends Omit<Endpoint<Params, Query, Body, Value>, "access" | "handle"> {
  handle(
    tenant: TenantRecord,
    input: Input<Params, Query, Body>,
  ): ReturnType<Endpoint<Params, Query, Body, Value>["handle"]>;
}

/** An endpoint about the tenant that the path names. A token of an earlier tenant with that id finds none. */
export function aboutTenant<Params extends { tenant: string }, Query, Body, Value = void>(
  { store }: TenantService,
  declared: TenantEndpoint<Params, Query, Body, Value>,
): Endpoint {
  return endpoint<Params, Query, Body, Value>({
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
