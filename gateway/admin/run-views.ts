/** Runs, their steps, their waits and their pages, as the management API shows them. */
import { UNDO_PREFIX } from "../../sdk/runtime/step-protocol.ts";
import type { Engine } from "../background/engine.ts";
import { type RunSummary, readSteps } from "../background/store/queries.ts";
import type { Run } from "../background/store/run.ts";
import type { FoundPage } from "../background/waits/pages.ts";
import { IS_OPEN, isOpen, NEVER, readWaits, type WaitSummary } from "../background/waits/store.ts";
import type { Step } from "../capabilities/steps/policy.ts";
import type { Exchange } from "../http/exchange.ts";
import type { PageSummaryView, PageView, RunSummaryView, RunView, StepView, WaitView } from "./responses.ts";

function byRun(waits: WaitSummary[]): (run: { id: string }) => WaitSummary[] {
  const grouped = new Map<string, WaitSummary[]>();
  for (const wait of waits) if (!grouped.get(wait.run)?.push(wait)) grouped.set(wait.run, [wait]);
  return ({ id }) => grouped.get(id) ?? [];
}

export async function showSummaries({ database }: Engine, runs: RunSummary[]): Promise<RunSummaryView[]> {
  const waitsOf = byRun(await readWaits(database, runs, IS_OPEN));
  return runs.map((run) => showSummary(run, waitsOf(run)));
}

export async function showRuns({ database, pages }: Engine, runs: Run[], exchange: Exchange): Promise<RunView[]> {
  // After the steps, so that each of those that is a wait has its row.
  const steps = await readSteps(database, runs);
  const waitsOf = byRun(await readWaits(database, runs));
  const views: RunView[] = [];
  for (const run of runs) {
    const waits = new Map(waitsOf(run).map((wait) => [wait.position, wait]));
    const open = waitsOf(run).filter(isOpen);
    const first = open.find(({ kind }) => kind === "page");
    const found = first && (await pages.byName(run, first.name));
    views.push({
      ...showSummary(run, open),
      input: showJson(run.input),
      result: showJson(run.result),
      steps: (steps.get(run.id) ?? []).map((step) => showStep(step, run, waits.get(step.position))),
      page: found && showPage(found, exchange),
    });
  }
  return views;
}

function showTime(ms: number | null | undefined): string | null {
  return ms && ms < NEVER ? new Date(ms).toISOString() : null;
}

function showJson<Value>(json: string | null): Value | null {
  return JSON.parse(json || "null");
}

function showWait({ name, kind, label, began_at, due_at }: WaitSummary): WaitView {
  const [key, title] = [kind === "signal" ? label : null, kind === "page" ? label : null];
  return { name, kind, key, title, since: new Date(began_at).toISOString(), until: showTime(due_at) };
}

function showSummary(run: RunSummary, open: WaitSummary[]): RunSummaryView {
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
    dueAt: status === "queued" || status === "waiting" ? showTime(run.due_at || Date.now()) : null,
    waits: open.map(showWait),
    undo: run.undo === "ready" ? null : run.undo,
    error: showJson(run.error),
  };
}

function showStep(step: Step, run: Run, wait: WaitSummary | undefined): StepView {
  const isUndo = run.undo !== null && step.name.startsWith(UNDO_PREFIX);
  const isLeft = run.ended_at !== null || wait?.state === "dropped" || (run.undo === "running" && !isUndo);
  const hasStopped = run.status !== "running" || step.attempts.at(-1)?.endedAt !== undefined;
  const isCutOff = step.status === "running" ? hasStopped : step.status === "waiting" && isLeft;
  const submitter = wait?.answered_by ? { ...JSON.parse(wait.answered_by), at: showTime(wait.answered_at) } : null;
  const status = isCutOff ? "interrupted" : step.status;
  return {
    name: step.name,
    kind: wait?.kind ?? (isUndo ? "undo" : "step"),
    status,
    result: showJson(step.result),
    error: step.attempts.at(-1)?.error ?? null,
    dueAt: status === "waiting" ? showTime(step.due_at) : null,
    submittedBy: submitter,
    attempts: showAttempts(step),
  };
}

/** An attempt ends with an error or with the step's result. Any other was stopped from outside. */
function showAttempts({ status, attempts }: Step): StepView["attempts"] {
  return attempts.map(({ startedAt, endedAt, error = null }, at) => {
    const hasEnded = error !== null || (status === "completed" && at === attempts.length - 1);
    return {
      startedAt: new Date(startedAt).toISOString(),
      endedAt: hasEnded ? showTime(endedAt) : null,
      interruptedAt: hasEnded ? undefined : (showTime(endedAt) ?? undefined),
      error,
    };
  });
}

/** Its URL is at the address that the request came to. */
export function showPageSummary(
  wait: WaitSummary,
  { target, tenant }: Pick<Run, "target" | "tenant">,
  exchange: Exchange,
): PageSummaryView {
  const { run, name, label, token, began_at } = wait;
  const origin =
    URL.parse(`http${exchange.isSecure ? "s" : ""}://${exchange.request.headers.host ?? ""}`)?.origin ?? "";
  const url = `${origin}/_mik/page?token=${token}`;
  return {
    run,
    tenant: tenant ?? null,
    script: target,
    name,
    title: label ?? "",
    url,
    openedAt: new Date(began_at).toISOString(),
  };
}

/** Undefined unless it is open. */
export function showPage({ run, wait, page }: FoundPage, exchange: Exchange): PageView | undefined {
  return page && { ...showPageSummary(wait, run, exchange), ...page };
}
