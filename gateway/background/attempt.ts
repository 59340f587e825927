import { createHash } from "node:crypto";
import { MAX_VALUE_BYTES } from "../../sdk/capabilities/events.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { escapeUrl } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { collectBody } from "../core/http.ts";
import { bodyAsJson, refuseValue } from "../core/stored-value.ts";
import type { Target } from "../invoke/target.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { RunEvent } from "../sandbox/protocol.ts";
import { Journal } from "./journal.ts";
import type { Lease } from "./lease.ts";
import type { NewRun, Run } from "./ledger/rows.ts";
import { readSteps } from "./ledger/steps.ts";
import type { EngineParts, RunScope } from "./parts.ts";
import { judge, type Reply, type RunVerdict } from "./verdict.ts";

export type Schedule = Config["schedules"][number];

export function scheduleOf(config: Config, run: Run): Schedule | undefined {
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

/** Calls a run's script or module once, and says what is to become of the run. */
export async function attempt(lease: Lease, target: Target, parts: EngineParts): Promise<RunVerdict> {
  const { run } = lease;
  const earlier = run.attempt > 1 ? (await readSteps(parts.database, [run.id])).get(run.id) : undefined;
  const journal = new Journal(lease, earlier ?? []);
  const reply = await readReply(await call(lease, journal, target, parts));
  await lease.close();
  const inherited = run.event ? parts.config.events[run.event] : scheduleOf(parts.config, run);
  const triggers = [...target.settings.triggers, ...(inherited?.triggers ?? [])];
  return judge({ lease, journal, triggers, config: parts.config }, reply);
}

async function call(lease: Lease, journal: Journal, target: Target, parts: EngineParts): Promise<Outcome> {
  const { run, cancellation } = lease;
  const { config, bundles, invoker } = parts;
  const schedule = scheduleOf(config, run);
  if (run.kind === "module" && !schedule) return SCHEDULE_GONE;
  const version = run.kind === "script" ? await bundles.open(target, run.version) : undefined;
  if (version && isFault(version)) return version;
  if (version) lease.keepVersion = () => bundles.keep(version);
  const caller = { requestId: run.id, clientIp: "", user: null, tenant: null };
  const scope: RunScope = { run, steps: journal, store: emitter(lease, journal, parts) };
  return invoker.call(target, eventOf(run, schedule), { caller, cancellation, version, scope });
}

/**
 * Code outside steps runs again in each attempt, so an event from there is known by its content and its turn, and is
 * stored once. Inside a step that would not be safe: a replay skips steps, and so would count the turns differently.
 */
function emitter(lease: Lease, journal: Journal, { intake, wake }: EngineParts): RunScope["store"] {
  const turns = new Map<string, number>();
  function withIdentity(run: NewRun): NewRun {
    const content = createHash("sha256").update(`${run.event} ${run.target} ${run.input}`).digest("base64url");
    const turn = (turns.get(content) ?? 0) + 1;
    turns.set(content, turn);
    return { ...run, once: `${lease.run.id} ${content} ${turn}` };
  }
  return async (runs) => {
    const identified = journal.isInsideStep ? runs : runs.map(withIdentity);
    await lease.write(async () => (await intake.admit(identified)).statements);
    wake();
  };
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
