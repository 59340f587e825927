/** The context of an attempt's call, through which it sends events and signals. */
import type { Fault } from "../core/fault.ts";
import type { CallContext, Version } from "../invoke/target.ts";
import type { Statement } from "../store/index.ts";
import type { Span } from "../telemetry/span.ts";
import type { Journal } from "./journal.ts";
import type { Lease } from "./lease.ts";
import type { EngineParts, RunScope } from "./parts.ts";
import { Sent } from "./sent.ts";
import { isOfTenant, type NewRun } from "./store/run.ts";
import { insertSignal, noRoomFor, roomFor, type Signal } from "./waits/signals.ts";

function openScope(lease: Lease, journal: Journal, parts: EngineParts): RunScope {
  const { config, database, intake, readClock, wake, waker } = parts;
  const { run } = lease;
  const sent = new Sent(run, journal, database);

  async function store(runs: NewRun[], span: Span): Promise<"repeat" | undefined> {
    const sendings = runs.map((each) => {
      const subscriber = isOfTenant(each) ? `${each.tenant_uid}/${each.target}` : each.target;
      return { each, sending: sent.begin(`${each.event} ${subscriber} ${each.input}${each.once ?? ""}`, span) };
    });
    const fresh: NewRun[] = [];
    await lease.write(async () => {
      const marks: Statement[] = [];
      for (const { each, sending } of sendings) {
        const statements = await sending.admit();
        if (statements)
          fresh.push({ ...each, once: each.once ?? (sending.identity && `${run.id} ${sending.identity}`) });
        marks.push(...(statements ?? []));
      }
      return [...(await intake.admit(fresh, run.tenant)).statements, ...marks];
    });
    if (fresh.length === 0) return "repeat";
    return void wake(fresh);
  }

  async function signal(given: Signal, span: Span): Promise<Fault | "repeat" | undefined> {
    const sending = sent.begin(JSON.stringify([given.owner?.uid, given.key, given.payload]), span);
    let marks: Statement[] | undefined;
    const refusal = await lease.writeIf(async () => {
      marks = await sending.admit();
      if (!marks) return [];
      const time = await readClock();
      return [roomFor(config, given, time), insertSignal(config, given, time), ...marks];
    });
    if (refusal !== "full") return marks ? void waker.nudge() : "repeat";
    sending.withdraw();
    return noRoomFor(config, given);
  }

  async function isFirstSending(content: string, span: Span): Promise<boolean> {
    const sending = sent.begin(content, span);
    let marks: Statement[] | undefined;
    const refusal = await lease.writeIf(async () => {
      marks = await sending.admit();
      return marks ?? [];
    });
    return !refusal && marks !== undefined;
  }

  return { run, steps: journal, store, signal, isFirstSending };
}

export function contextOf(
  lease: Lease,
  journal: Journal,
  version: Version | undefined,
  parts: EngineParts,
): CallContext {
  const { run, cancellation, check } = lease;
  const caller = { requestId: run.id, clientIp: "", user: null, tenant: run.tenant ?? null };
  const hasPaused = (): boolean =>
    lease.interruption === "paused" &&
    (check ? check.returned !== undefined : journal.waitsUntil !== undefined || journal.undone?.failed.length === 0);
  return { caller, cancellation, version, scope: openScope(lease, journal, parts), hasPaused };
}
