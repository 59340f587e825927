import { now } from "../../core/clock.ts";
import type { TenantRef } from "../../invoke/target.ts";
import { type Database, placeholders, type Statement } from "../../store/index.ts";
import { type Leader, PEER_POLL_MS } from "../leader.ts";
import { CLUSTER_POLL_MS, type Queue, type QueueEntry, type Taken } from "../queue.ts";
import { IS_READY, IS_TIMED, READY_UID } from "../store/format.ts";
import type { OfTenant, Run } from "../store/run.ts";
import type { RunOwner, TenantLink } from "./link.ts";
import { removeRunsOf } from "./store.ts";

/** In a cluster, a run whose gateway has not renewed its lease for this long goes to another. */
const LEASE_MS = 10_000;
const RENEW_EVERY_MS = 2000;
const WOKEN_AT_ONCE = 1000;
/** A tenant gets another of the worker's slots only while it has fewer than this fraction of those that are free. */
const SHARE = 1 / 4;
/** A clock that goes back by less is not corrected for. */
const MIN_STEP_MS = 1000;

const READY_RUNS = `FROM mik_tenant_runs WHERE ${IS_READY}`;

function nextReadyUid(after: string): string {
  return `(SELECT tenant_uid ${READY_RUNS} AND ${READY_UID} > ${after} ORDER BY ${READY_UID} LIMIT 1)`;
}

/** The next `$2` tenants after the uid `$1` that have a ready run. It costs two seeks each, however many runs they have. */
const READY_TENANTS = `WITH RECURSIVE turns (uid) AS (
    SELECT ${nextReadyUid("$1")} UNION ALL SELECT ${nextReadyUid("turns.uid")} FROM turns WHERE uid IS NOT NULL)
  SELECT uid, (SELECT tenant ${READY_RUNS} AND ${READY_UID} = turns.uid ORDER BY due_at LIMIT 1) AS id
  FROM turns WHERE uid IS NOT NULL LIMIT $2`;

export interface QueueBackend {
  database: Database;
  /** Undefined in a cluster, where every gateway takes runs. */
  leader: Leader | undefined;
  readClock(): Promise<number>;
}

/**
 * The queue of tenants' runs, on both engines. Tenants take turns, in the order of their uids, and each one's runs go in
 * the order of their times. pg-boss has one order for all its jobs, so it is not used here.
 */
export class TenantQueue implements Queue {
  readonly #backend: QueueBackend;
  readonly #tenants: TenantLink;
  readonly #logError: (error: unknown) => void;
  /** Keeps one gateway from waiting for the rows that another is taking. */
  readonly #skipLocked: string;
  /** The runs that this gateway is attempting. */
  readonly #held = new Set<Run>();
  /** The uid of the tenant that had the last turn. */
  #lastUid = "";
  /** How far the backend's clock is ahead of this gateway's. */
  #leadMs = 0;
  /** The backend's time when it was last read. At first, the clock may have been set while no gateway ran. */
  #lastTime = Number.POSITIVE_INFINITY;
  /** When to look for runs whose wait is over, by the monotonic clock. */
  #wakeAt = 0;
  #renewer: NodeJS.Timeout | undefined;

  constructor(backend: QueueBackend, tenants: TenantLink, logError: (error: unknown) => void) {
    this.#backend = backend;
    this.#tenants = tenants;
    this.#logError = logError;
    this.#skipLocked = backend.leader ? "" : "FOR UPDATE SKIP LOCKED";
  }

  /** Only for runs that are queued again. A new one is ready as it is stored. */
  async enqueue(jobs: QueueEntry[]): Promise<Statement[]> {
    const sql = "UPDATE mik_tenant_runs SET wake_at = $2, wait_began_at = $3 WHERE id = $1";
    return jobs.map(({ id, due_at }) => {
      const [waitMs, time] = [due_at - Date.now(), this.#time()];
      this.#wakeAt = Math.min(this.#wakeAt, now() + waitMs);
      return { sql, values: [id, waitMs > 0 ? time + waitMs : null, time] };
    });
  }

  /** For a run that begins to wait. Its lease would otherwise run out, and make it ready. */
  endLease({ id }: Run): Statement {
    return { sql: "UPDATE mik_tenant_runs SET wake_at = NULL WHERE id = $1", values: [id] };
  }

  async take(free: number): Promise<Taken> {
    const { leader } = this.#backend;
    if (!this.#tenants.exist()) return { runs: [], nextDueAt: Number.POSITIVE_INFINITY };
    if (leader && !(await leader.tryToLead())) return { runs: [], nextDueAt: Date.now() + PEER_POLL_MS };
    if (now() >= this.#wakeAt) await this.#endWaits();
    const runs = await this.#claim(this.#share(await this.#nextTenants(free), free));
    return { runs, nextDueAt: runs.length > 0 ? 0 : Date.now() + this.#wakeAt - now() };
  }

  vacate(run: Run): void {
    this.#held.delete(run);
    if (this.#held.size > 0) return;
    clearInterval(this.#renewer);
    this.#renewer = undefined;
  }

  #time(): number {
    return Date.now() + this.#leadMs;
  }

  /** Makes ready the runs whose back-off is over, and those whose gateway has died. */
  async #endWaits(): Promise<void> {
    const { database, leader, readClock } = this.#backend;
    const time = await readClock();
    this.#leadMs = leader ? 0 : time - Date.now();
    if (time < this.#lastTime - MIN_STEP_MS) await this.#restartWaits(time);
    this.#lastTime = time;
    const timed = `FROM mik_tenant_runs WHERE ${IS_TIMED}`;
    const [first] = await database.read<{ wake_at: number }>(`SELECT wake_at ${timed} ORDER BY wake_at LIMIT 1`);
    const waitMs = (first?.wake_at ?? Number.POSITIVE_INFINITY) - time;
    this.#wakeAt = now() + Math.min(waitMs, leader ? PEER_POLL_MS : CLUSTER_POLL_MS);
    if (waitMs > 0) return;
    const over = `SELECT id ${timed} AND wake_at <= $1 ORDER BY wake_at LIMIT ${WOKEN_AT_ONCE}`;
    await database.write([{ sql: this.#update(over, "status = 'queued', wake_at = NULL"), values: [time] }]);
  }

  /** A wait that seems to have begun in the future would last until then. It begins now instead. */
  async #restartWaits(time: number): Promise<void> {
    const sql = `UPDATE mik_tenant_runs SET wake_at = wake_at - wait_began_at + $1, wait_began_at = $1,
      due_at = wake_at - wait_began_at + $1 WHERE ${IS_TIMED} AND wait_began_at > $2`;
    await this.#backend.database.write([{ sql, values: [time, time + MIN_STEP_MS] }]);
  }

  /** The tenants whose turn it is. There are enough to fill `free` slots even if those that have some get no more. */
  async #nextTenants(free: number): Promise<RunOwner[]> {
    const { database } = this.#backend;
    const wanted = free + this.#slotsByTenant().size;
    const ready = await database.read<TenantRef>(READY_TENANTS, [this.#lastUid, wanted]);
    if (ready.length < wanted && this.#lastUid !== "") {
      const earlier = await database.read<TenantRef>(READY_TENANTS, ["", wanted - ready.length]);
      const later = new Set(ready.map(({ uid }) => uid));
      ready.push(...earlier.filter(({ uid }) => !later.has(uid)));
    }
    if (ready.length === 0) return [];
    const { directory } = await this.#tenants.service();
    const found = await Promise.all(ready.map((tenant) => directory.of(tenant)));
    // A run can be stored just after its tenant's deletion has removed the others.
    for (const [index, { uid }] of ready.entries()) if (!found[index]) await removeRunsOf(database, uid);
    return found.filter((tenant) => tenant !== undefined);
  }

  #slotsByTenant(): Map<string | undefined, number> {
    const slots = new Map<string | undefined, number>();
    for (const { tenant_uid } of this.#held) slots.set(tenant_uid, (slots.get(tenant_uid) ?? 0) + 1);
    return slots;
  }

  /** Deals out the free slots, one at a time. */
  #share(tenants: RunOwner[], free: number): Map<RunOwner, number> {
    const slots = this.#slotsByTenant();
    const dealt = new Map<RunOwner, number>();
    let left = free;
    function deal(tenant: RunOwner): boolean {
      const has = (slots.get(tenant.uid) ?? 0) + (dealt.get(tenant) ?? 0);
      if (left === 0 || has >= left * SHARE || has >= tenant.settings.script.maxConcurrent) return false;
      dealt.set(tenant, (dealt.get(tenant) ?? 0) + 1);
      left--;
      return true;
    }
    let round = tenants.filter(deal);
    this.#lastUid = round.at(-1)?.uid ?? this.#lastUid;
    while (round.length > 0) round = round.filter(deal);
    return dealt;
  }

  /** A run counts towards its tenant's usage when it is first claimed, which happens once. */
  async #claim(dealt: Map<RunOwner, number>): Promise<Run[]> {
    if (dealt.size === 0) return [];
    const { database, leader } = this.#backend;
    const oldest = `SELECT id ${READY_RUNS} AND ${READY_UID} = $1 ORDER BY due_at, id LIMIT $2`;
    const changes = `status = 'running', attempt = attempt + 1, started_at = coalesce(started_at, $3), wake_at = $4,
      wait_began_at = $5`;
    const sql = `${this.#update(oldest, changes)} RETURNING *`;
    const times = [Date.now(), leader ? null : this.#time() + LEASE_MS, this.#time()];
    const claims = [...dealt].map(([{ uid }, count]) => ({ sql, values: [uid, count, ...times] }));
    const claimed = (await database.write(claims)) as unknown as OfTenant<Run>[][];
    for (const [index, tenant] of [...dealt.keys()].entries()) {
      for (const run of claimed[index] ?? []) {
        if (run.attempt === 1) tenant.count("runs", 1);
        this.#held.add(run);
      }
    }
    if (!leader && this.#held.size > 0) {
      this.#renewer ??= setInterval(() => this.#renew().catch(this.#logError), RENEW_EVERY_MS).unref();
    }
    return claimed.flat();
  }

  async #renew(): Promise<void> {
    const ids = [...this.#held].map(({ id }) => id);
    const time = await this.#backend.readClock();
    const held = `SELECT id FROM mik_tenant_runs WHERE status = 'running' AND id IN (${placeholders(ids.length, 3)})`;
    const sql = this.#update(held, "wake_at = $1, wait_began_at = $2");
    await this.#backend.database.write([{ sql, values: [time + LEASE_MS, time, ...ids] }]);
  }

  /** `select` runs once. Were it a subquery, PostgreSQL might repeat it, and so change more rows than its limit. */
  #update(select: string, changes: string): string {
    return `WITH chosen AS MATERIALIZED (${select} ${this.#skipLocked})
      UPDATE mik_tenant_runs SET ${changes} WHERE id IN (SELECT id FROM chosen)`;
  }
}
