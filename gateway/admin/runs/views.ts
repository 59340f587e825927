/** Runs and schedules as the management API shows them. */

import type { RunSummary } from "../../background/ledger/history.ts";
import type { Run, Step } from "../../background/ledger/rows.ts";
import type { RunSummaryView, RunView, StepView } from "../responses.ts";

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

export function showRun(run: Run, steps: Step[]): RunView {
  const shown = steps.map((step) => showStep(step, run));
  return { ...showSummary(run), input: showJson(run.input), result: showJson(run.result), steps: shown };
}
