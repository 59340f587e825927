/** Runs and schedules as the management API shows them. */
import { z } from "zod";
import type { RunSummary } from "../../background/ledger/history.ts";
import { RUN_STATUSES, type Run, type Step } from "../../background/ledger/rows.ts";

const time = z.iso.datetime();
const maybeText = z.string().optional();

export const summarySchema = z.object({
  id: z.string(),
  status: z.enum(RUN_STATUSES).describe("A run that waits for a retry is queued, and a cancelled one has failed."),
  script: z.string().nullable(),
  module: z.string().nullable(),
  schedule: z.string().nullable(),
  event: z.string().nullable(),
  parent: z.string().nullable().describe("The run that emitted its event."),
  version: z.string().nullable().describe("The hash of the script version that it stays on."),
  attempts: z.int().describe("How often it has been started or resumed."),
  failures: z.int().describe("The attempts that count against its retries."),
  retries: z.int(),
  createdAt: time,
  startedAt: time.nullable(),
  endedAt: time.nullable(),
  dueAt: time.nullable().describe("When a queued run goes on."),
  error: z
    .object({ code: z.string(), message: z.string(), step: maybeText, stack: maybeText })
    .nullable()
    .describe("Why it failed, or why its last attempt did."),
});

const stepError = z.object({ name: z.string(), message: z.string(), code: maybeText, stack: maybeText }).nullable();

const stepSchema = z.object({
  name: z.string(),
  status: z.enum(["running", "waiting", "interrupted", "completed", "failed"]),
  result: z.unknown(),
  error: stepError.describe("That of its last attempt."),
  dueAt: time.nullable().describe("When a waiting step is tried again."),
  attempts: z.array(z.object({ startedAt: time, endedAt: time.nullable(), error: stepError })),
});

export const runSchema = summarySchema.extend({ input: z.unknown(), result: z.unknown(), steps: z.array(stepSchema) });

export const scheduleSchema = z.object({
  name: z.string(),
  cron: z.string().describe("As it is written in mik.toml."),
  patterns: z.array(z.string()).describe("The same, as cron fields."),
  timezone: z.string(),
  enabled: z.boolean(),
  script: z.string().nullable(),
  module: z.string().nullable(),
  method: z.string(),
  path: z.string(),
  next: z.array(time).describe("Its next five times. Empty when it is disabled."),
  lastRun: summarySchema.nullable(),
});

export type SummaryView = z.infer<typeof summarySchema>;
export type RunView = z.infer<typeof runSchema>;
export type ScheduleView = z.infer<typeof scheduleSchema>;

function showTime(ms: number | null | undefined): string | null {
  return ms ? new Date(ms).toISOString() : null;
}

function showJson<Value>(json: string | null): Value | null {
  return JSON.parse(json || "null");
}

export function showSummary(run: RunSummary): SummaryView {
  const { id, status, kind, target, schedule, event, parent, version, failures, retries } = run;
  return {
    id,
    status,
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

function showStep(step: Step, run: Run): RunView["steps"][number] {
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

export function showRun(run: Run, steps: Step[]): RunView {
  const shown = steps.map((step) => showStep(step, run));
  return { ...showSummary(run), input: showJson(run.input), result: showJson(run.result), steps: shown };
}
