/** One attempt at a run: calls its guest, and decides the run's next state. */
import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import { escapeUrl, type HeaderList } from "../../sdk/http/headers.ts";
import type { Step } from "../capabilities/steps/policy.ts";
import { type Config, moduleSettings, scriptSettings } from "../config/index.ts";
import { backoffDelayMs, STORE_RETRY_MS } from "../core/backoff.ts";
import { type Fault, isFault, statusOf } from "../core/fault.ts";
import { collectBody } from "../core/http.ts";
import { bodyAsJson, refuseValue } from "../core/stored-value.ts";
import { guestNotFound, type Target } from "../invoke/target.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { RunEvent } from "../sandbox/protocol.ts";
import { runsOfTriggers } from "./events.ts";
import { Journal } from "./journal.ts";
import type { Lease } from "./lease.ts";
import type { EngineParts } from "./parts.ts";
import { contextOf } from "./scope.ts";
import { readSteps } from "./store/queries.ts";
import type { NewRun, Run, RunError, RunStatus } from "./store/run.ts";
import type { Workload } from "./worker.ts";

export type Schedule = Config["schedules"][number];

function scheduleOf(config: Config, run: Run): Schedule | undefined {
  return config.schedules.find(({ name }) => name === run.schedule);
}

/** What a run's script or module is called with. A schedule's headers may hold credentials, so they are not stored. */
export function eventOf({ id, attempt, event, schedule: name, input }: Run, schedule: Schedule | undefined): RunEvent {
  const { method = "POST", path = "/", headers: given = {} } = schedule ?? {};
  const headers: HeaderList = Object.entries(given).map(([header, value]) => [header.toLowerCase(), value]);
  return { type: "run", id, attempt, event, schedule: name, input, method, path: escapeUrl(path), headers };
}

const SCHEDULE_GONE: Fault = {
  code: "CONFLICT",
  detail: "The schedule that names the module's route is no longer in mik.toml.",
};

/** How a run waits for the gateway that has its script. */
const HANDOVER = { retryMs: 2000, maxMs: 10 * 60_000 };

function isMissing({ code, relayed }: Fault): boolean {
  return !relayed && (code === "SCRIPT_NOT_FOUND" || code === "MODULE_NOT_FOUND");
}

/** Whether another gateway has just queued it, as a new release does while it overlaps with this one. */
function isOfNewerGateway(run: Run, { intake, startedAt }: EngineParts): boolean {
  return run.created_at >= startedAt && Date.now() - run.created_at < HANDOVER.maxMs && !intake.hasQueuedLike(run);
}

/** The platform's runs. */
export function platformWorkload(parts: EngineParts): Workload {
  const { config, scripts, modules, queue } = parts;
  /** Targets for runs whose files were deleted. A script's run goes on from its stored version. */
  const placeholders = new Map<string, Target>();

  function targetOf({ kind, target: name }: Run): Target {
    const key = `${kind} ${name}`;
    const known = (kind === "script" ? scripts : modules).get(name) ?? placeholders.get(key);
    if (known) return known;
    const settings = (kind === "script" ? scriptSettings : moduleSettings)(config, name);
    const placeholder = { kind, name, tenant: null, settings, open: () => guestNotFound(kind, name) };
    placeholders.set(key, placeholder);
    return placeholder;
  }
  return { queue, slots: config.runs.max_concurrent, attempt: (lease) => attempt(lease, targetOf(lease.run), parts) };
}

/** Calls a run's script or module once, and says what is to become of the run. */
async function attempt(lease: Lease, target: Target, parts: EngineParts): Promise<NextState> {
  const { run } = lease;
  const earlier = run.attempt > 1 ? (await readSteps(parts.database, [run])).get(run.id) : undefined;
  const journal = new Journal(lease, earlier ?? [], parts);
  const reply = await endAttempt(lease, journal, await call(lease, journal, target, parts));
  if (isFault(reply) && isMissing(reply) && isOfNewerGateway(run, parts)) return postponed(HANDOVER.retryMs);
  const inherited = run.event ? parts.config.events[run.event] : scheduleOf(parts.config, run);
  const triggers = [...target.settings.triggers, ...(inherited?.triggers ?? [])];
  return nextState({ lease, journal, triggers, config: parts.config }, reply);
}

async function call(lease: Lease, journal: Journal, target: Target, parts: EngineParts): Promise<Outcome> {
  const { run } = lease;
  const { config, bundles, invoker } = parts;
  const schedule = scheduleOf(config, run);
  if (run.kind === "module" && !schedule) return SCHEDULE_GONE;
  const version = run.kind === "script" ? await bundles.open(target, run.version) : undefined;
  if (version && isFault(version)) return version;
  if (version) lease.keepVersion = () => bundles.keep(version);
  return invoker.call(target, eventOf(run, schedule), contextOf(lease, journal, version, parts));
}

/** Reads what the guest has answered, and stores nothing more for it after that. */
export async function endAttempt(lease: Lease, journal: Journal, outcome: Outcome): Promise<Reply | Fault> {
  const reply = await readReply(outcome);
  if (isFault(reply) && reply.limit && !lease.interruption) journal.stoppedBy(reply);
  if (isFault(reply) && !lease.interruption) journal.cutOff();
  await lease.close();
  return reply;
}

async function readReply(outcome: Outcome): Promise<Reply | Fault> {
  if (isFault(outcome)) return outcome;
  const { status, headers, body: sent } = outcome;
  const body = sent instanceof Uint8Array ? sent : await collectBody(sent, MAX_VALUE_BYTES);
  if (!(sent instanceof Uint8Array)) sent.destroy();
  if (body === "cut") return { code: "HANDLER_ERROR", detail: "The module's response broke off." };
  if (body === "too-large")
    return { code: "PAYLOAD_TOO_LARGE", detail: `A run's result may have ${MAX_VALUE_BYTES} bytes.` };
  const json = bodyAsJson(headers, body);
  return refuseValue("A run's result", json) ?? { status, json };
}

const MAX_STACK_CHARS = 4000;

/** A response, with its body as JSON. */
export interface Reply {
  status: number;
  json: string;
}

/** What becomes of a run after an attempt. */
export interface NextState {
  status: Exclude<RunStatus, "running">;
  /** For a run that is queued again, or waits. */
  dueAt?: number;
  result?: string;
  /** An attempt that has one counts against the run's retries. */
  error?: RunError;
  /** The runs of the events that it triggers. */
  triggered?: NewRun[];
  /** The hash of its script, for a run that will never need that stored. */
  version?: string;
  /** Set by the attempt that has come to the end of the run's undos. */
  undo?: "completed" | "failed";
}

interface EndedAttempt {
  lease: Lease;
  journal: Journal;
  triggers: string[];
  config: Config;
}

export function errorOf({ code, detail, cause }: Fault): RunError {
  const stack = cause === detail ? undefined : cause?.slice(0, MAX_STACK_CHARS);
  const thrown = code === "SCRIPT_ERROR" ? stack?.split("\n", 1)[0] : undefined;
  return { code, message: thrown || detail, stack };
}

function stepError({ name, attempts }: Step): RunError {
  const { message = "", stack } = attempts.at(-1)?.error ?? {};
  return { code: "STEP_FAILED", message, step: name, stack };
}

/** Whether an error status would only come again on a retry. */
function isFinal(status: number): boolean {
  return status < 500 && status !== 408 && status !== 429;
}

/** Whether a guard or the pool refused the call, so that none of the guest's code ran. */
function wasRefused({ code, limit, relayed }: Fault): boolean {
  return !relayed && (code === "RATE_LIMITED" || code === "CIRCUIT_OPEN" || (code === "TIMEOUT" && !limit));
}

function failure(run: Run, error: RunError, mayRetry = true): NextState {
  if (!mayRetry || run.failures >= run.retries) return { status: "failed", error };
  return { status: "queued", dueAt: Date.now() + backoffDelayMs(run.backoff_ms, run.failures + 1), error };
}

export function postponed(delayMs: number): NextState {
  return { status: "queued", dueAt: Date.now() + delayMs };
}

/** Undefined if the script had no reason to pause. */
function afterPause({ waitsUntil, isLeftWaiting, undone }: Journal): NextState | undefined {
  if (waitsUntil !== undefined) return { status: isLeftWaiting ? "waiting" : "queued", dueAt: waitsUntil };
  if (!undone) return undefined;
  if (undone.failed.length === 0) return { status: "failed", undo: "completed" };
  const message = `These steps could not be undone: ${undone.failed.map((name) => JSON.stringify(name)).join(", ")}`;
  return {
    status: "failed",
    undo: "failed",
    error: { code: "UNDO_FAILED", message: message.slice(0, MAX_STACK_CHARS) },
  };
}

function nextStateAfterFault(
  { lease: { run, interruption, isRecalled }, journal }: EndedAttempt,
  fault: Fault,
): NextState {
  const paused = interruption === "paused" && afterPause(journal);
  if (paused) return paused;
  if (journal.fatalStep) return failure(run, stepError(journal.fatalStep), false);
  if (isRecalled && fault.code === "CANCELLED") return postponed(0);
  if (wasRefused(fault)) return postponed((fault.retryAfterSecs ?? 1) * 1000);
  // Limits apply to each attempt, so a run that timed out after making progress has not failed.
  if (fault.code === "TIMEOUT" && fault.limit && journal.progress > 0) return postponed(0);
  // Another gateway of a cluster may have the script already.
  return failure(run, errorOf(fault), isMissing(fault) || !isFinal(statusOf(fault)));
}

export function nextState(attempt: EndedAttempt, reply: Reply | Fault): NextState {
  const { lease, triggers, config } = attempt;
  const { run } = lease;
  if (lease.interruption === "unstored") return postponed(STORE_RETRY_MS);
  if (isFault(reply)) return nextStateAfterFault(attempt, reply);
  const { status, json: result } = reply;
  if (status >= 400) {
    const error = { code: "ERROR_RESPONSE", message: `The ${run.kind} responded with the status ${status}.` };
    return { ...failure(run, error, !isFinal(status)), result };
  }
  const triggered = runsOfTriggers(config, triggers, result, run);
  return isFault(triggered)
    ? { status: "failed", error: errorOf(triggered), result }
    : { status: "completed", result, triggered };
}
