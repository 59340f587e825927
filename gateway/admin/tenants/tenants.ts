import { z } from "zod";
import type { Config } from "../../config/index.ts";
import { tenantSettings } from "../../config/settings.ts";
import { changeLimits, limitsInForce } from "../../tenants/limits.ts";
import { MAX_LINES } from "../../tenants/logs.ts";
import { NO_TENANT, scriptName, tenantId } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { TenantRecord } from "../../tenants/store/tenants.ts";
import { DAY_MS, KEPT_DAYS } from "../../tenants/usage.ts";
import { hashToken, newTenantToken } from "../auth.ts";
import { Answer, type Endpoint, endpoint, type Input } from "../endpoint.ts";
import type { ApiRoute, TenantDetail, TenantView } from "../responses.ts";

export const tenantParams = z.object({ tenant: tenantId });
export const scriptParams = tenantParams.extend({ name: scriptName });

interface TenantEndpoint<Route extends ApiRoute, Params, Query, Body>
  extends Omit<Endpoint<Route, Params, Query, Body>, "access" | "handle"> {
  handle(tenant: TenantRecord, input: Input<Params, Query, Body>): ReturnType<Endpoint<Route>["handle"]>;
}

/** An endpoint that is handed the tenant in its path. The token of an earlier tenant with the same id gets 404. */
export function tenantEndpoint<Route extends ApiRoute, Params extends { tenant: string }, Query, Body>(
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

function show({ id, createdMs }: TenantRecord): TenantView {
  return { id, createdAt: new Date(createdMs).toISOString() };
}

function showDetail(config: Config, tenant: TenantRecord): TenantDetail {
  const effectiveLimits = limitsInForce(config, tenant);
  const { timeoutMs, timezone, maxConcurrent } = tenantSettings(config, tenant.id, tenant.limits).script;
  const inForce = Object.entries({ timeout_ms: timeoutMs, timezone, max_concurrent: maxConcurrent });
  const inheritedLimits = Object.fromEntries(inForce.filter(([key]) => !effectiveLimits[key]));
  return { ...show(tenant), limits: JSON.parse(tenant.limits), effectiveLimits, inheritedLimits };
}

const date = z.iso.date("must be a date such as 2030-01-31");
const usageQuery = z
  .strictObject({
    from: date.optional().describe(`By default, the first of the ${KEPT_DAYS} days that are kept.`),
    to: date.optional().describe("This day is included. By default, today."),
  })
  .refine(({ from, to }) => !from || !to || from <= to, { path: ["to"], error: "must not be before from" });

function dayOf(text: string): number {
  return Date.parse(text) / DAY_MS;
}

export function tenantEndpoints(service: TenantService): Endpoint[] {
  const { config, store, directory, deletion, logs, usage } = service;
  return [
    endpoint({
      route: "POST /tenants",
      access: "admin",
      summary: "Create a tenant",
      body: z.object({ id: tenantId }),
      status: 201,
      async handle(input) {
        const { id } = input.body;
        const resumed = await deletion.resume(id);
        if (typeof resumed === "object") return resumed;
        const token = newTenantToken();
        const created = await store.tenants.create(id, hashToken(token));
        if (created === "taken") return { code: "CONFLICT", detail: `There already is a tenant "${id}".` };
        directory.changed(id);
        audit(service, input, "Created a tenant", { tenant: id });
        return new Answer({ id, token }, { headers: [["location", `/_mik/tenants/${id}`]] });
      },
    }),
    endpoint({
      route: "GET /tenants",
      access: "admin",
      summary: "List the tenants, by id",
      query: z.object({ after: tenantId.optional(), limit: z.int().min(1).max(1000).default(1000) }),
      async handle({ query: { after = "", limit } }) {
        const found = await store.tenants.list(after, limit + 1);
        const tenants = found.slice(0, limit).map(show);
        return { tenants, next: found.length > limit ? (tenants.at(-1)?.id ?? null) : null };
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}",
      summary: "Show a tenant",
      params: tenantParams,
      handle: (tenant) => showDetail(config, tenant),
    }),
    endpoint({
      route: "PATCH /tenants/{tenant}",
      access: "admin",
      summary: "Set keys of [tenants] for one tenant, from its next call",
      params: tenantParams,
      body: z.strictObject({
        limits: z
          .record(z.string(), z.unknown())
          .describe("As in mik.toml. Null takes a key out, and other keys stay."),
      }),
      async handle(input) {
        const { params, body } = input;
        // The write fails only when another has come between it and its read.
        for (;;) {
          const tenant = await store.tenants.find(params.tenant);
          if (!tenant) return NO_TENANT;
          const limits = changeLimits(config, tenant.limits, body.limits);
          if (typeof limits !== "string") return limits;
          if (!(await store.tenants.setLimits(tenant, limits))) continue;
          directory.changed(tenant.id);
          audit(service, input, "Changed a tenant's limits", { tenant: tenant.id, limits: body.limits });
          return showDetail(config, { ...tenant, limits });
        }
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/usage",
      summary: "Read what a tenant has used on each day",
      params: tenantParams,
      query: usageQuery,
      async handle(tenant, { query: { from = "1970-01-01", to = "9999-12-31" } }) {
        const days = await usage.read(tenant, dayOf(from), dayOf(to));
        return {
          days: days.map(({ day, ...used }) => ({ date: new Date(day * DAY_MS).toISOString().slice(0, 10), ...used })),
        };
      },
    }),
    endpoint({
      route: "DELETE /tenants/{tenant}",
      access: "admin",
      summary: "Delete a tenant, with all its data",
      params: tenantParams,
      async handle(input) {
        const id = input.params.tenant;
        const tenant = await store.tenants.find(id);
        const outcome = tenant ? await deletion.delete(tenant) : await deletion.resume(id);
        if (outcome === false) return NO_TENANT;
        if (typeof outcome === "object") return outcome;
        return audit(service, input, "Deleted a tenant", { tenant: id });
      },
    }),
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/token",
      summary: "Replace a tenant's token",
      params: tenantParams,
      handle: async (tenant, input) => {
        const token = newTenantToken();
        if (!(await store.tenants.setToken(tenant, hashToken(token)))) return NO_TENANT;
        audit(service, input, "Replaced a tenant's token", { tenant: tenant.id });
        return { id: tenant.id, token };
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/logs",
      summary: "Read a tenant's recent log lines and errors, oldest first",
      params: tenantParams,
      query: z.object({
        after: z.int().default(0).describe("Only lines with a greater `seq`."),
        limit: z.int().min(1).max(MAX_LINES).default(MAX_LINES).describe("Only the latest so many."),
      }),
      handle: ({ uid }, { query: { after, limit } }) => ({
        logs: logs
          .read(uid)
          .filter(({ seq }) => seq > after)
          .slice(-limit),
      }),
    }),
  ];
}
