/** What the platform's and the tenants' endpoints for runs share: their inputs, and how runs are found and shown. */
import { z } from "zod";
import { DEFAULT_BACKOFF_MS, MAX_BACKOFF_MS, MAX_RETRIES } from "../../sdk/runtime/step-protocol.ts";
import type { Engine } from "../background/engine.ts";
import { ID_PATTERN } from "../background/ids.ts";
import { RUN_STATUSES, type Run } from "../background/store/format.ts";
import { findRun, listRuns, type RunSummary, readRuns, readSteps } from "../background/store/queries.ts";
import type { Step } from "../capabilities/steps/policy.ts";
import type { Fault } from "../core/fault.ts";
import { Answer } from "./endpoint.ts";
import type { RunSummaryView, RunView, StepView } from "./responses.ts";

const NO_RUN: Fault = { code: "NOT_FOUND", detail: "There is no such run. Old runs are forgotten." };

const filterText = z
  .string()
  .min(1)
  .refine((text) => !text.includes("\0"), "must be text")
  .optional();

export const startBody = z.strictObject({
  script: z.string(),
  input: z.unknown().optional().describe("The script's `req.body`."),
  retries: z.int().min(0).max(MAX_RETRIES).default(0),
  backoffMs: z.int().min(0).max(MAX_BACKOFF_MS).default(DEFAULT_BACKOFF_MS),
});

export const listQuery = z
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

export const retryBody = z.strictObject({
  latest: z.boolean().default(false).describe("Moves it to the script's current version."),
});

/** `below` is the path that `/runs` follows. */
export function started(id: string, below = ""): Answer<{ id: string }> {
  return new Answer({ id }, { headers: [["location", `/_mik${below}/runs/${id}`]] });
}

async function withSteps({ database }: Engine, runs: Run[]): Promise<RunView[]> {
  const steps = await readSteps(database, runs);
  return runs.map((run) => showRun(run, steps.get(run.id) ?? []));
}

export async function list(
  engine: Engine,
  query: z.infer<typeof listQuery>,
  tenantUid?: string,
): Promise<{ runs: RunSummaryView[]; next: string | null }> {
  const { database } = engine;
  const { script, module, limit, brief, ...rest } = query;
  const filter = { ...rest, tenantUid, kind: script ? "script" : module && "module", target: script ?? module };
  const runs = brief
    ? (await listRuns(database, filter, limit)).map(showSummary)
    : await withSteps(engine, await readRuns(database, filter, limit, "DESC"));
  const last = runs.at(-1)?.id;
  const hasMore = last !== undefined && (await listRuns(database, { ...filter, before: last }, 1)).length > 0;
  return { runs, next: hasMore ? last : null };
}

export type Change = (engine: Engine, run: Run) => Promise<Fault | undefined>;

/** Shows a run, after `change` if there is one. With `tenantUid`, any other's run is not found. */
export async function show(engine: Engine, id: string, change?: Change, tenantUid?: string): Promise<RunView | Fault> {
  const run = ID_PATTERN.test(id) ? await findRun(engine.database, id, tenantUid) : undefined;
  if (!run) return NO_RUN;
  if (change) return (await change(engine, run)) ?? show(engine, id, undefined, tenantUid);
  return (await withSteps(engine, [run]))[0] as RunView;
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
    tenant: run.tenant ?? null,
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
