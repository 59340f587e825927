import { LRUCache } from "lru-cache";
import { now } from "../../core/clock.ts";
import { type Fault, overloaded } from "../../core/fault.ts";
import { type Database, insertRows, type Row } from "../../store/index.ts";
import { newId, newTicket } from "../ids.ts";
import type { Admission } from "../intake.ts";
import type { GatewayParts } from "../parts.ts";
import { type NewRun, type OfTenant, type RunError, startOf } from "../store/run.ts";
import { MAX_TENANT_BYTES } from "./store.ts";

const RECOUNT_MS = 1000;
const MAX_COUNTED = 1000;

const COUNT = `SELECT count(*) AS runs, coalesce(sum(bytes), 0) AS bytes,
    (SELECT coalesce(sum(bytes), 0) FROM mik_tenant_bundles WHERE tenant_uid = $1) AS bundles
  FROM mik_tenant_runs WHERE tenant_uid = $1 AND status IN ('queued', 'running', 'waiting')`;

/** A tenant's unfinished runs at the last count, with those that this gateway has added since. */
interface Backlog {
  runs: number;
  bytes: number;
  /** Whether the gateway's log has said since that count that it is full. */
  isReported?: boolean;
}

/** Builds the statements that create tenants' runs, and bounds each tenant's backlog apart from the others'. */
export class TenantIntake {
  readonly #database: Database;
  readonly #parts: GatewayParts;
  readonly #backlogs = new LRUCache<string, { countedAt: number; backlog: Promise<Backlog> }>({ max: MAX_COUNTED });

  constructor(database: Database, parts: GatewayParts) {
    this.#database = database;
    this.#parts = parts;
  }

  /** Gives the reason if the tenant has no room for another run. Otherwise that run counts from now. */
  async reserve(uid: string, input: string): Promise<Fault | undefined> {
    const backlog = await this.#backlogOf(uid);
    const { max_queued } = this.#parts.config.runs;
    if (backlog.runs >= max_queued) return overloaded(`The tenant has ${max_queued} unfinished runs already.`);
    if (backlog.bytes >= MAX_TENANT_BYTES) {
      return overloaded(`The tenant's unfinished runs store ${MAX_TENANT_BYTES / 2 ** 20} MB already.`);
    }
    backlog.runs++;
    backlog.bytes += Buffer.byteLength(input);
    return undefined;
  }

  /** Whether the steps of runs that were let in have taken the tenant to twice its bound. */
  async isOverfull(uid: string): Promise<boolean> {
    return (await this.#backlogOf(uid)).bytes >= 2 * MAX_TENANT_BYTES;
  }

  /**
   * An event is never refused for a tenant's backlog: its run is stored as failed, where it can be seen and retried. A
   * schedule has one unfinished run at most, and whoever starts a run by hand has called `reserve`.
   */
  async admit(runs: OfTenant<NewRun>[]): Promise<Admission> {
    const rows: Row[] = [];
    for (const run of runs) {
      const full = run.event ? await this.reserve(run.tenant_uid, run.input) : undefined;
      const row = rowOf(run, full && { code: full.code, message: full.detail });
      if (full) await this.#report(run, row.id as string, full);
      rows.push(row);
    }
    const statements = insertRows("mik_tenant_runs", rows, "ON CONFLICT DO NOTHING");
    return { ids: rows.map(({ id }) => id as string), statements };
  }

  async #report({ tenant, tenant_uid, target }: OfTenant<NewRun>, id: string, { code, detail }: Fault): Promise<void> {
    const { tenants, log } = this.#parts;
    const message = `The run failed without an attempt: ${detail}`;
    (await tenants.service()).logs.add(tenant_uid, { level: "error", message, requestId: id, script: target, code });
    const backlog = await this.#backlogOf(tenant_uid);
    if (!backlog.isReported) log.warn({ tenant }, "Runs of events are stored as failed: %s", detail);
    backlog.isReported = true;
  }

  #backlogOf(uid: string): Promise<Backlog> {
    const known = this.#backlogs.get(uid);
    if (known && now() - known.countedAt < RECOUNT_MS) return known.backlog;
    const backlog = this.#database
      .read(COUNT, [uid])
      .then(([row]) => ({ runs: Number(row?.runs ?? 0), bytes: Number(row?.bytes ?? 0) + Number(row?.bundles ?? 0) }));
    this.#backlogs.set(uid, { countedAt: now(), backlog });
    backlog.catch(() => this.#backlogs.delete(uid));
    return backlog;
  }
}

function rowOf(run: OfTenant<NewRun>, error: RunError | undefined): Row {
  const { tenant_uid, tenant, kind, target, input, retries, backoff_ms, depth } = run;
  const { schedule = null, event = null, parent = null, once = null } = run;
  const time = Date.now();
  const { status, due_at } = startOf(run, time);
  const outcome = error
    ? { status: "failed", ended_at: time, error: JSON.stringify(error) }
    : { status, ended_at: null, error: null };
  const given = { tenant_uid, tenant, kind, target, input, retries, backoff_ms, depth, schedule, event, parent, once };
  const made = { id: newId(), ticket: newTicket(), created_at: time, due_at, bytes: Buffer.byteLength(input) };
  return { ...made, ...given, ...outcome };
}
