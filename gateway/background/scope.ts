/** The context of an attempt's call, through which it sends events and signals. */
import { createHash } from "node:crypto";
import type { Fault } from "../core/fault.ts";
import type { CallContext, Version } from "../invoke/target.ts";
import { insertRows, type Statement } from "../store/index.ts";
import type { Journal } from "./journal.ts";
import type { Lease } from "./lease.ts";
import type { EngineParts, RunScope } from "./parts.ts";
import { isOfTenant, type NewRun, tablesOf } from "./store/format.ts";
import { insertSignal, noRoomFor, roomFor, type Signal } from "./waits/signals.ts";

/**
 * Code outside steps runs again in each attempt, so what it sends is known by its content and its turn, and is stored
 * once. Inside a step that would not be safe: a replay skips steps, and so would count the turns differently.
 */
function openScope(lease: Lease, journal: Journal, parts: EngineParts): RunScope {
  const { config, database, intake, readClock, wake, waker } = parts;
  const { run } = lease;
  const table = tablesOf(run).sent;
  const turns = new Map<string, number>();
  /** What earlier attempts have sent. The run remembers that itself, since it may outlast a signal or another run. */
  let earlier: Promise<Set<string>> | undefined;

  function identify(content: string, by = 1): string | undefined {
    if (journal.isInsideStep) return undefined;
    const hash = createHash("sha256").update(content).digest("base64url");
    const turn = (turns.get(hash) ?? 0) + by;
    turns.set(hash, turn);
    return `${hash} ${turn}`;
  }

  async function isNew(identity: string | undefined): Promise<boolean> {
    if (identity === undefined || run.attempt === 1) return true;
    earlier ??= database
      .read<{ identity: string }>(`SELECT identity FROM ${table} WHERE run = $1`, [run.id])
      .then((rows) => new Set(rows.map((row) => row.identity)));
    return !(await earlier).has(identity);
  }

  function remember(identities: (string | undefined)[]): Statement[] {
    return insertRows(
      table,
      identities.flatMap((identity) => (identity ? { run: run.id, identity } : [])),
    );
  }

  async function store(runs: NewRun[]): Promise<void> {
    const all = runs.map((each) => {
      const subscriber = isOfTenant(each) ? `${each.tenant_uid}/${each.target}` : each.target;
      const identity = identify(`${each.event} ${subscriber} ${each.input}${each.once ? ` ${each.once}` : ""}`);
      return { ...each, identity, once: each.once ?? (identity && `${run.id} ${identity}`) };
    });
    await lease.write(async () => {
      const areNew = await Promise.all(all.map(({ identity }) => isNew(identity)));
      const fresh = all.filter((_, index) => areNew[index]);
      const { statements } = await intake.admit(fresh, run.tenant);
      return [...statements, ...remember(fresh.map(({ identity }) => identity))];
    });
    wake(runs);
  }

  async function signal(sent: Signal): Promise<Fault | undefined> {
    const content = JSON.stringify([sent.owner?.uid, sent.key, sent.payload]);
    const identity = identify(content);
    const refusal = await lease.writeIf(async () => {
      if (!(await isNew(identity))) return [];
      const time = await readClock();
      return [roomFor(config, sent, time), insertSignal(config, sent, time), ...remember([identity])];
    });
    if (refusal !== "full") return void waker.nudge();
    // If the script tries again, that is the same signal.
    if (identity) identify(content, -1);
    return noRoomFor(config, sent);
  }

  return { run, steps: journal, store, signal };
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
    (check ? check.returned !== undefined : journal.waits.dueAt !== undefined || journal.undone?.failed.length === 0);
  return { caller, cancellation, version, scope: openScope(lease, journal, parts), hasPaused };
}
