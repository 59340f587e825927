/** The endpoints for runs. */
import { z } from "zod";
import { cancelRun, retryRun } from "../background/control.ts";
import type { Engine } from "../background/engine.ts";
import { countRuns } from "../background/store/queries.ts";
import type { Fault } from "../core/fault.ts";
import { encodeInput } from "../core/stored-value.ts";
import { guestNotFound } from "../invoke/target.ts";
import { tenantId } from "../tenants/names.ts";
import type { TenantService } from "../tenants/service.ts";
import { type Answer, type Endpoint, endpoint } from "./endpoint.ts";
import { list, listQuery, retryBody, show, startBody, started } from "./run-views.ts";
import { tenantRunEndpoints } from "./tenants/runs.ts";

const params = z.object({ id: z.string() });

const everyonesQuery = listQuery.safeExtend({
  tenant: tenantId.optional().describe("Only the runs of this tenant's scripts."),
});

async function start(engine: Engine, body: z.infer<typeof startBody>): Promise<Answer<{ id: string }> | Fault> {
  const { script: target, retries, backoffMs } = body;
  if (!engine.scripts.get(target)) return guestNotFound("script", target);
  const input = encodeInput(body.input);
  if (typeof input !== "string") return input;
  const full = await engine.intake.refuseWhenFull();
  if (full) return full;
  const [id] = await engine.store([{ kind: "script", target, input, depth: 0, retries, backoff_ms: backoffMs }]);
  return started(id as string);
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
      async handle({ query: { tenant: id, ...query } }) {
        const tenant = id === undefined ? undefined : await tenants.store.tenants.find(id);
        return id !== undefined && !tenant ? { runs: [], next: null } : list(await open(), query, tenant?.uid);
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
      handle: async ({ params }) => show(await open(), params.id),
    }),
    endpoint({
      route: "POST /runs/{id}/cancel",
      access: "admin",
      summary: "Stop a run, which then counts as failed",
      params,
      handle: async ({ params }) => show(await open(), params.id, cancelRun),
    }),
    endpoint({
      route: "POST /runs/{id}/retry",
      access: "admin",
      summary: "Resume a failed run after its finished steps",
      params,
      body: retryBody,
      status: 202,
      handle: async ({ params, body }) =>
        show(await open(), params.id, (engine, run) => retryRun(engine, run, body.latest)),
    }),
    ...tenantRunEndpoints(open, tenants),
  ];
}
