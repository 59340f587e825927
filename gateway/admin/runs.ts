/** The endpoints for runs. */
import { z } from "zod";
import { cancelRun, retryRun } from "../background/control.ts";
import type { Engine } from "../background/engine.ts";
import { countRuns } from "../background/store/queries.ts";
import type { Fault } from "../core/fault.ts";
import { guestNotFound } from "../invoke/target.ts";
import { tenantId } from "../tenants/names.ts";
import type { TenantService } from "../tenants/service.ts";
import { type Answer, type Endpoint, endpoint } from "./endpoint.ts";
import { list, listQuery, retryBody, show, startBody, startRun } from "./run-requests.ts";
import { tenantRunEndpoints } from "./tenants/runs.ts";

const params = z.object({ id: z.string() });

const everyonesQuery = listQuery.safeExtend({
  tenant: tenantId.optional().describe("Only the runs of this tenant's scripts."),
});

async function start(engine: Engine, body: z.infer<typeof startBody>): Promise<Answer<{ id: string }> | Fault> {
  if (!engine.scripts.get(body.script)) return guestNotFound("script", body.script);
  return startRun(engine, body, () => engine.intake.refuseWhenFull());
}

export function runEndpoints(open: () => Promise<Engine>, tenants: TenantService): Endpoint[] {
  return [
    endpoint({
      route: "POST /runs",
      access: "admin",
      summary: "Start a durable run of a script",
      body: startBody,
      status: 202,
      handle: async ({ body }) => start(await open(), body),
    }),
    endpoint({
      route: "GET /runs",
      access: "admin",
      summary: "List runs, newest first",
      query: everyonesQuery,
      async handle({ query: { tenant: id, ...query }, ...input }) {
        const tenant = id === undefined ? undefined : await tenants.store.tenants.find(id);
        return id !== undefined && !tenant
          ? { runs: [], next: null }
          : list(await open(), query, { ...input, tenantUid: tenant?.uid });
      },
    }),
    endpoint({
      route: "GET /runs/counts",
      access: "admin",
      summary: "Count the stored runs, by status",
      handle: async () => countRuns((await open()).database),
    }),
    endpoint({
      route: "GET /runs/{id}",
      access: "admin",
      summary: "Show a run, step by step",
      params,
      handle: async (input) => show(await open(), input.params.id, input),
    }),
    endpoint({
      route: "POST /runs/{id}/cancel",
      access: "admin",
      summary: "Stop a run, which then counts as failed",
      params,
      handle: async (input) => show(await open(), input.params.id, input, cancelRun),
    }),
    endpoint({
      route: "POST /runs/{id}/retry",
      access: "admin",
      summary: "Resume a failed run after its finished steps",
      params,
      body: retryBody,
      status: 202,
      handle: async (input) =>
        show(await open(), input.params.id, input, (engine, run) => retryRun(engine, run, input.body.latest)),
    }),
    ...tenantRunEndpoints(open, tenants),
  ];
}
