/** Runs and schedules as text. What a guest wrote is shown as JSON, so that it stays on its line. */
import type { RunSummaryView, RunView, ScheduleView, StepView } from "../admin/responses.ts";

export function runLine({ id, status, script, module, event, schedule, createdAt }: RunSummaryView): string {
  const origin = event ? `event ${event}` : schedule ? `schedule ${schedule}` : "by hand";
  return [id, status, script ?? module, origin, createdAt].join("\t");
}

function attemptLine({ startedAt, endedAt, error }: StepView["attempts"][number], index: number): string {
  const length = endedAt ? `${Date.parse(endedAt) - Date.parse(startedAt)} ms` : "not ended";
  return `    attempt ${index + 1} at ${startedAt}, ${length}${error ? `: ${JSON.stringify(error.message)}` : ""}`;
}

function stepLines({ name, status, result, dueAt, attempts }: StepView): string[] {
  const outcome = status === "completed" ? ` with ${JSON.stringify(result)}` : dueAt ? ` until ${dueAt}` : "";
  return [`  step ${JSON.stringify(name)}: ${status}${outcome}`, ...attempts.map(attemptLine)];
}

export function runLines(run: RunView): string[] {
  const { input, steps, dueAt, result, error } = run;
  return [
    runLine(run),
    `  input: ${JSON.stringify(input)}`,
    ...steps.flatMap(stepLines),
    ...(dueAt ? [`  goes on at ${dueAt}`] : []),
    ...(result === null ? [] : [`  result: ${JSON.stringify(result)}`]),
    ...(error ? [`  error ${error.code}: ${JSON.stringify(error.message)}`] : []),
    ...(error?.stack?.split("\n").filter((line) => line.startsWith("    at ")) ?? []),
  ];
}

export function scheduleLine({ name, cron, timezone, enabled, next, lastRun }: ScheduleView): string {
  const last = lastRun ? `last ${lastRun.status} (${lastRun.id})` : "no run yet";
  return [name, `${cron} (${timezone})`, enabled ? `next ${next[0] ?? "never"}` : "disabled", last].join("\t");
}
