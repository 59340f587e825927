/** The endpoints for one tenant's runs. */
import { z } from "zod";
import { cancelRun, retryRun } from "../../background/control.ts";
import type { Engine } from "../../background/engine.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { TenantRef } from "../../invoke/target.ts";
import { guestNotFound } from "../../invoke/target.ts";
import { NO_TENANT } from "../../tenants/names.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import type { Endpoint, Input } from "../endpoint.ts";
import type { RunView } from "../responses.ts";
import { type Change, list, listQuery, retryBody, show, startBody, startRun } from "../run-requests.ts";
import { tenantEndpoint, tenantParams } from "./tenants.ts";

const runParams = tenantParams.extend({ id: z.string() });

const NOT_GRANTED: Fault = {
  code: "FORBIDDEN",
  detail: "A tenant's token starts runs only if the tenant may have schedules (max_schedules).",
};

type Request = Input<unknown, unknown, unknown>;

export function tenantRunEndpoints(open: () => Promise<Engine>, service: TenantService): Endpoint[] {
  const { directory, guests } = service;
  /** The last listing that each tenant has asked for, while any is under way. */
  const listings = new Map<string, Promise<unknown>>();

  /** A listing may pass over a whole backlog. A tenant's go one at a time, so that they cannot crowd the store. */
  function inTurn<Outcome>({ uid }: TenantRef, work: () => Promise<Outcome>): Promise<Outcome> {
    const outcome = (listings.get(uid) ?? Promise.resolve()).then(work);
    const ended: Promise<unknown> = Promise.allSettled([outcome]).then(
      () => listings.get(uid) === ended && listings.delete(uid),
    );
    listings.set(uid, ended);
    return outcome;
  }

  /** A tenant's token has a rate limit for runs, counted apart from that of its URLs. The bound on its queue holds for the admin too. */
  async function admit(tenant: Tenant, input: string, { principal, exchange }: Request): Promise<Fault | undefined> {
    const rate = principal.role === "tenant" ? tenant.settings.rateLimit : undefined;
    const caller = { requestId: exchange.caller.requestId, clientIp: "", user: null, tenant: tenant.id };
    const spent = rate && (await guests.rates.admitCaller(`runs ${tenant.uid}`, caller, rate));
    return spent && isFault(spent) ? spent : (await open()).intake.tenants.reserve(tenant.uid, input);
  }

  async function showOwn(
    { uid }: TenantRef,
    request: Input<{ id: string }, unknown, unknown>,
    change?: Change,
  ): Promise<RunView | Fault> {
    return show(await open(), request.params.id, { ...request, tenantUid: uid }, change);
  }

  return [
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/runs",
      summary: "Start a durable run of a tenant's script",
      params: tenantParams,
      body: startBody,
      status: 202,
      async handle(record, request) {
        const { script: target } = request.body;
        const tenant = await directory.of(record);
        if (!tenant) return NO_TENANT;
        if (request.principal.role === "tenant" && tenant.settings.maxSchedules === 0) return NOT_GRANTED;
        if (!tenant.findScript(target, "")) {
          // It may have been uploaded through another gateway just now.
          directory.changed(tenant.id);
          if (!(await directory.of(record))?.findScript(target, "")) return guestNotFound("script", target);
        }
        return startRun(await open(), request.body, (input) => admit(tenant, input, request), tenant);
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/runs",
      summary: "List a tenant's runs, newest first",
      params: tenantParams,
      query: listQuery,
      async handle(tenant, request) {
        if (request.query.parent && request.principal.role !== "admin") return { runs: [], next: null };
        return inTurn(tenant, async () => list(await open(), request.query, { ...request, tenantUid: tenant.uid }));
      },
    }),
    tenantEndpoint(service, {
      route: "GET /tenants/{tenant}/runs/{id}",
      summary: "Show a tenant's run, step by step",
      params: runParams,
      handle: (tenant, request) => showOwn(tenant, request),
    }),
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/runs/{id}/cancel",
      summary: "Stop a tenant's run, which then counts as failed",
      params: runParams,
      handle: (tenant, request) => showOwn(tenant, request, cancelRun),
    }),
    tenantEndpoint(service, {
      route: "POST /tenants/{tenant}/runs/{id}/retry",
      summary: "Resume a tenant's failed run after its finished steps",
      params: runParams,
      body: retryBody,
      status: 202,
      handle: (record, request) =>
        showOwn(record, request, async (engine, run) => {
          const tenant = await directory.of(record);
          if (!tenant) return NO_TENANT;
          // Otherwise an old run would be a way round a limit that has been lowered to 0.
          if (request.principal.role === "tenant" && !run.event && tenant.settings.maxSchedules === 0)
            return NOT_GRANTED;
          return (await admit(tenant, run.input, request)) ?? retryRun(engine, run, request.body.latest);
        }),
    }),
  ];
}
