/** The endpoints for runs. */
import { z } from "zod";
import { DEFAULT_BACKOFF_MS, MAX_BACKOFF_MS, MAX_RETRIES } from "../../sdk/runtime/step-protocol.ts";
import { cancelRun, retryRun } from "../background/control.ts";
import type { Engine } from "../background/engine.ts";
import { ID_PATTERN } from "../background/ids.ts";
import { RUN_STATUSES, type Run } from "../background/store/format.ts";
import { countRuns, findRun, listRuns, type RunSummary, readRuns, readSteps } from "../background/store/queries.ts";
import type { Step } from "../capabilities/steps/policy.ts";
import type { Fault } from "../core/fault.ts";
import { encodeInput } from "../core/stored-value.ts";
import { guestNotFound } from "../invoke/target.ts";
import type { TenantService } from "../tenants/service.ts";
import { Answer, type Endpoint, endpoint } from "./endpoint.ts";
import type { RunSummaryView, RunView, StepView } from "./responses.ts";

const NO_RUN: Fault = { code: "NOT_FOUND", detail: "There is no such run. Old runs are forgotten." };

const params = z.object({ id: z.string() });
const filterText = z
  .string()
  .min(1)
  .refine((text) => !text.includes("\0"), "must be text")
  .optional();

const startBody = z.strictObject({
  script: z.string(),
  input: z.unknown().optional().describe("The script's `req.body`."),
  retries: z.int().min(0).max(MAX_RETRIES).default(0),
  backoffMs: z.int().min(0).max(MAX_BACKOFF_MS).default(DEFAULT_BACKOFF_MS),
});

const listQuery = z
  .strictObject({
    status: z.enum(RUN_STATUSES).optional(),
    script: filterText,
    module: filterText,
    schedule: filterText,
    event: filterText,
    parent: filterText,
    before: z.string().regex(ID_PATTERN).optional().describe("The `next` of the page before."),
    limit: z.int().min(1).max(500).default(50),
    brief: z.boolean().default(false).describe("Leaves out each run's input, result and steps."),
  })
  .refine(({ script, module }) => !(script && module), { path: ["module"], error: "cannot be given with script" });

export function started(id: string): Answer<{ id: string }> {
  return new Answer({ id }, { headers: [["location", `/_mik/runs/${id}`]] });
}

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

async function withSteps({ database }: Engine, runs: Run[]): Promise<RunView[]> {
  const ids = runs.map(({ id }) => id);
  const steps = await readSteps(database, ids);
  return runs.map((run) => showRun(run, steps.get(run.id) ?? []));
}

async function list(
  engine: Engine,
  query: z.infer<typeof listQuery>,
): Promise<{ runs: RunSummaryView[]; next: string | null }> {
  const { database } = engine;
  const { script, module, limit, brief, ...rest } = query;
  const filter = { ...rest, kind: script ? "script" : module && "module", target: script ?? module };
  const runs = brief
    ? (await listRuns(database, filter, limit)).map(showSummary)
    : await withSteps(engine, await readRuns(database, filter, limit, "DESC"));
  const last = runs.at(-1)?.id;
  const hasMore = last !== undefined && (await listRuns(database, { ...filter, before: last }, 1)).length > 0;
  return { runs, next: hasMore ? last : null };
}

type Change = (engine: Engine, run: Run) => Promise<Fault | undefined>;

/** Shows a run, after `change` if there is one. */
async function show(engine: Engine, id: string, change?: Change): Promise<RunView | Fault> {
  const run = ID_PATTERN.test(id) ? await findRun(engine.database, id) : undefined;
  if (!run) return NO_RUN;
  if (change) return (await change(engine, run)) ?? show(engine, id);
  return (await withSteps(engine, [run]))[0] as RunView;
}

export function runEndpoints(open: () => Promise<Engine>, _tenants: TenantService): Endpoint[] {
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
      query: listQuery,
      handle: async ({ query }) => list(await open(), query),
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
      body: z.strictObject({
        latest: z.boolean().default(false).describe("Moves it to the script's current version."),
      }),
      status: 202,
      handle: async ({ params, body }) =>
        show(await open(), params.id, (engine, run) => retryRun(engine, run, body.latest)),
    }),
  ];
}

function showTime(ms: number | null | undefined): string | null {
  return ms ? new Date(ms).toISOString() : null;
}

function showJson<Value>(json: string | null): Value | null {
  return JSON.parse(json || "null");
}

export function showSummary(run: RunSummary): RunSummaryView {
  const { id, status, kind, target, schedule, event, parent, version, failures, retries } = run;
  return {
    id,
    status,
    tenant: null,
    script: kind === "script" ? target : null,
    module: kind === "module" ? target : null,
    schedule,
    event,
    parent,
    version,
    attempts: run.attempt,
    failures,
    retries,
    createdAt: new Date(run.created_at).toISOString(),
    startedAt: showTime(run.started_at),
    endedAt: showTime(run.ended_at),
    dueAt: status === "queued" ? showTime(run.due_at) : null,
    error: showJson(run.error),
  };
}

function showStep(step: Step, run: Run): StepView {
  const isCutOff =
    step.status === "running" ? run.status !== "running" : step.status === "waiting" && run.ended_at !== null;
  const status = isCutOff ? "interrupted" : step.status;
  return {
    name: step.name,
    status,
    result: showJson(step.result),
    error: step.attempts.at(-1)?.error ?? null,
    dueAt: status === "waiting" ? showTime(step.due_at) : null,
    attempts: step.attempts.map(({ startedAt, endedAt, error = null }) => ({
      startedAt: new Date(startedAt).toISOString(),
      endedAt: showTime(endedAt),
      error,
    })),
  };
}

function showRun(run: Run, steps: Step[]): RunView {
  const shown = steps.map((step) => showStep(step, run));
  return { ...showSummary(run), input: showJson(run.input), result: showJson(run.result), steps: shown };
}
