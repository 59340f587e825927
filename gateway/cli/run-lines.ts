/** How `mik runs` prints. What a guest wrote is printed as JSON, so that it stays on its line. */
import type {
  PageSummaryView,
  RunSummaryView,
  RunView,
  ScheduleView,
  StepView,
  Submitter,
  WaitView,
} from "../admin/responses.ts";

function describeWait({ kind, name, key, until }: WaitView): string {
  return `${kind} ${JSON.stringify(key ?? name)}${until ? ` until ${until}` : ""}`;
}

/** What a run waits for, and how its undo stands. */
function notesOf({ status, waits, dueAt, undo }: RunSummaryView): string[] {
  const isDelayed = status === "waiting" && waits.length === 0;
  return [
    ...waits.map(describeWait),
    ...(isDelayed ? [`delay until ${dueAt}`] : []),
    ...(undo ? [`undo ${undo}`] : []),
  ];
}

/** The first five columns are always there. A sixth has the notes, if there are any. */
export function runLine(run: RunSummaryView): string {
  const { id, status, tenant, script, module, event, schedule, createdAt } = run;
  const origin = event ? `event ${event}` : schedule ? `schedule ${schedule}` : "by hand";
  const columns = [id, status, tenant ? `${tenant}/${script}` : (script ?? module), origin, createdAt];
  const notes = notesOf(run).join(", ");
  return (notes ? [...columns, notes] : columns).join("\t");
}

function attemptLine(
  { startedAt, endedAt, interruptedAt, error }: StepView["attempts"][number],
  index: number,
): string {
  const until = (end: string): string => `${Date.parse(end) - Date.parse(startedAt)} ms`;
  const length = endedAt ? until(endedAt) : interruptedAt ? `interrupted after ${until(interruptedAt)}` : "not ended";
  return `    attempt ${index + 1} at ${startedAt}, ${length}${error ? `: ${JSON.stringify(error.message)}` : ""}`;
}

function submitterLine({ via, user, clientIp, at }: Submitter): string {
  const means = via === "link" ? "its URL" : `the ${via}'s token`;
  return `    submitted at ${at}${user === null ? "" : ` by ${JSON.stringify(user)}`} with ${means}, from ${clientIp}`;
}

function stepLines({ name, kind, status, result, dueAt, submittedBy, attempts }: StepView, run: RunView): string[] {
  const hasResult = status === "completed" && kind !== "sleep";
  const outcome = hasResult ? ` with ${JSON.stringify(result)}` : dueAt ? ` until ${dueAt}` : "";
  return [
    `  ${kind} ${JSON.stringify(name)}: ${status}${outcome}`,
    ...(kind === "step" || kind === "undo" ? attempts.map(attemptLine) : []),
    ...(run.page?.name === name ? [`    ${JSON.stringify(run.page.title)} is open at ${run.page.url}`] : []),
    ...(submittedBy ? [submitterLine(submittedBy)] : []),
  ];
}

export function runLines(run: RunView): string[] {
  const { input, steps, dueAt, result, error } = run;
  return [
    runLine(run),
    `  input: ${JSON.stringify(input)}`,
    ...steps.flatMap((step) => stepLines(step, run)),
    ...(dueAt ? [`  goes on at ${dueAt}`] : []),
    ...(result === null ? [] : [`  result: ${JSON.stringify(result)}`]),
    ...(error ? [`  error ${error.code}: ${JSON.stringify(error.message)}`] : []),
    ...(error?.stack?.split("\n").filter((line) => line.startsWith("    at ")) ?? []),
  ];
}

export function pageLine({ run, tenant, script, name, title, openedAt, url }: PageSummaryView): string {
  const owner = tenant ? `${tenant}/${script}` : script;
  return [run, owner, JSON.stringify(name), JSON.stringify(title), openedAt, url].join("\t");
}

export function scheduleLine({ name, cron, timezone, enabled, next, lastRun }: ScheduleView): string {
  const last = lastRun ? `last ${lastRun.status} (${lastRun.id})` : "no run yet";
  return [name, `${cron} (${timezone})`, enabled ? `next ${next[0] ?? "never"}` : "disabled", last].join("\t");
}
