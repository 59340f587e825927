import { newTicket } from "../ids.ts";
import { PEER_POLL_MS } from "../leader.ts";
import type { EngineParts } from "../parts.ts";
import type { Routine } from "../routine.ts";
import { isOfTenant, PLATFORM_TABLES, type Run, type Tables, TENANT_TABLES } from "../store/run.ts";
import { offerSignals } from "./signals.ts";

const WOKEN_AT_ONCE = 200;

const earliest = (table: string, column: string, condition: string): string =>
  `(SELECT ${column} FROM ${table} WHERE ${condition} ORDER BY ${column} LIMIT 1)`;

/** Three seeks, however many runs wait. */
const NEXT_TIMES = `SELECT ${earliest("mik_signals", "offer_at", "offer_at IS NOT NULL")} AS offer,
  ${earliest(PLATFORM_TABLES.runs, "due_at", "status = 'waiting'")} AS platform,
  ${earliest(TENANT_TABLES.runs, "due_at", "status = 'waiting'")} AS tenants`;

type Times = Record<"offer" | "platform" | "tenants", number | null>;

/** A waiting run is in no queue. This puts it there when it is due, or a signal has come. */
export function wakingRoutine(parts: EngineParts): Routine {
  const { database, queue, readClock, wake } = parts;

  /** Queues the runs that are due. If two gateways do, the second changes no row, and its job is dropped as stale. */
  async function queueDue(tables: Tables, time: number): Promise<void> {
    const due = await database.read<Run>(
      `SELECT id, ticket, kind, target${tables === TENANT_TABLES ? ", tenant_uid" : ""} FROM ${tables.runs}
        WHERE status = 'waiting' AND due_at <= $1 ORDER BY due_at LIMIT ${WOKEN_AT_ONCE}`,
      [time],
    );
    if (due.length === 0) return;
    // In one order, so that two gateways do not deadlock.
    due.sort((a, b) => (a.id < b.id ? -1 : 1));
    const jobs = due.map((run) => ({ ...run, ticket: newTicket(), due_at: Date.now() }));
    // The ticket shows that it still waits. Asked for the status, PostgreSQL may scan all waiting runs for each one.
    const sql = `UPDATE ${tables.runs} SET status = 'queued', ticket = $3, due_at = $4
      WHERE id = $1 AND ticket = $2 AND ended_at IS NULL`;
    const updates = jobs.map(({ id, ticket, due_at }, index) => ({
      sql,
      values: [id, (due[index] as Run).ticket, ticket, due_at],
    }));
    // A tenant's run is in its queue as soon as it has that status.
    await database.write([...updates, ...(await queue.enqueue(jobs.filter((job) => !isOfTenant(job))))]);
    wake(jobs);
  }

  return async () => {
    const [time, [times]] = await Promise.all([readClock(), database.read<Times>(NEXT_TIMES)]);
    const waitFor = (which: keyof Times): number => (times?.[which] ?? Number.POSITIVE_INFINITY) - time;
    const waitMs = Math.min(waitFor("offer"), waitFor("platform"), waitFor("tenants"), PEER_POLL_MS);
    if (waitMs > 0) return waitMs;
    if (waitFor("offer") <= 0) await offerSignals(database, time);
    await Promise.all([PLATFORM_TABLES, TENANT_TABLES].map((tables) => queueDue(tables, time)));
    return 0;
  };
}
