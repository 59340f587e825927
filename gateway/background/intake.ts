import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import { type Fault, overloaded } from "../core/fault.ts";
import { type Database, placeholders, type Statement } from "../store/index.ts";
import { newId, newTicket } from "./ids.ts";
import type { Queue, QueueEntry } from "./queue.ts";
import { isOfTenant, type NewRun, startOf } from "./store/run.ts";
import type { TenantIntake } from "./tenants/intake.ts";

const RECOUNT_MS = 1000;
/** Waiting runs are counted again after this long for each of them, since counting many is slow. */
const RECOUNT_MS_FOR_EACH = 0.1;
/** One tenant's calls may queue runs up to this fraction of what is left of `max_queued`. */
const TENANT_SHARE = 1 / 4;

const OVER_SHARE = overloaded("The tenant's calls have queued their share of runs already.");

const INSERT = `INSERT INTO mik_runs
  (id, ticket, created_at, due_at, status, kind, target, input, retries, backoff_ms, depth,
    schedule, event, parent, once)
  VALUES (${placeholders(15)}) ON CONFLICT DO NOTHING`;

/** New runs, ready to be written. */
export interface Admission {
  /** The platform's first. */
  ids: string[];
  /** `overlap`: the run is a schedule's, whose last run has not ended. */
  statements: Statement<"overlap">[];
}

/** Builds the statements that create runs, and enforces `max_queued` and `max_waiting`. Every new run comes through here. */
export class Intake {
  readonly tenants: TenantIntake;
  readonly #database: Database;
  readonly #queue: Queue;
  readonly #limits: Config["runs"];
  #waiting = { runs: 0, countedAt: Number.NEGATIVE_INFINITY };
  /** The last count of queued runs, and those that this gateway has added since. */
  #queued = 0;
  /** The ids among them that this gateway has added for each tenant's calls. */
  readonly #byTenant = new Map<string, Set<string>>();
  /** The scripts and modules that this gateway has queued runs of. */
  readonly #targets = new Set<string>();
  #countedAt = Number.NEGATIVE_INFINITY;
  #counting: Promise<void> | undefined;

  constructor(database: Database, queue: Queue, limits: Config["runs"], tenants: TenantIntake) {
    this.tenants = tenants;
    this.#database = database;
    this.#queue = queue;
    this.#limits = limits;
  }

  /** Call it before accepting new work for the platform. Runs that follow from finished work are stored regardless. */
  async refuseWhenFull(tenant: string | null = null): Promise<Fault | undefined> {
    if (now() - this.#countedAt >= RECOUNT_MS) {
      this.#counting ??= this.#count().finally(() => {
        this.#counting = undefined;
      });
      await this.#counting;
    }
    const { max_queued, max_waiting } = this.#limits;
    const free = max_queued - this.#queued;
    if (free <= 0) return overloaded(`${max_queued} runs are queued already.`);
    if (this.#waiting.runs >= max_waiting) return overloaded(`${max_waiting} runs are waiting already (max_waiting).`);
    return tenant !== null && (this.#byTenant.get(tenant)?.size ?? 0) >= free * TENANT_SHARE ? OVER_SHARE : undefined;
  }

  /** `tenant` is the one whose call they follow from. */
  async admit(runs: NewRun[], tenant: string | null = null): Promise<Admission> {
    const tenants = await this.tenants.admit(runs.filter(isOfTenant));
    const own = await this.#admit(
      runs.filter((run) => !isOfTenant(run)),
      tenant,
    );
    return { ids: [...own.ids, ...tenants.ids], statements: [...own.statements, ...tenants.statements] };
  }

  async #admit(runs: NewRun[], tenant: string | null): Promise<Admission> {
    if (runs.length === 0) return { ids: [], statements: [] };
    for (const { kind, target } of runs) this.#targets.add(`${kind} ${target}`);
    const time = Date.now();
    const jobs = runs.map((run) => ({ ...run, ...startOf(run, time), id: newId(), ticket: newTicket() }));
    const queued = jobs.filter(({ status }) => status === "queued");
    this.#queued += queued.length;
    this.#waiting.runs += jobs.length - queued.length;
    if (tenant !== null) this.#charge(tenant, jobs);
    const inserts = jobs.map((job): Statement<"overlap"> => {
      const { id, ticket, due_at, status, kind, target, input, retries, backoff_ms, depth } = job;
      const origin = [job.schedule, job.event, job.parent, job.once].map((value) => value ?? null);
      const values = [id, ticket, time, due_at, status, kind, target, input, retries, backoff_ms, depth, ...origin];
      return { sql: INSERT, values, orElse: job.schedule ? "overlap" : undefined };
    });
    return { ids: jobs.map(({ id }) => id), statements: [...inserts, ...(await this.#queue.enqueue(queued))] };
  }

  /** Whether this gateway has ever queued a run of the same script or module. */
  hasQueuedLike({ kind, target }: NewRun): boolean {
    return this.#targets.has(`${kind} ${target}`);
  }

  #charge(tenant: string, jobs: QueueEntry[]): void {
    const ids = this.#byTenant.get(tenant) ?? new Set();
    for (const { id } of jobs) ids.add(id);
    this.#byTenant.set(tenant, ids);
  }

  /** Forgets the tenants' runs that have left the queue. One with a delay counts until it starts. */
  async #release(): Promise<void> {
    const charged = [...this.#byTenant].map(([tenant, ids]) => ({ tenant, ids, known: [...ids] }));
    const [oldest] = charged.map(({ known }) => known[0] as string).sort();
    if (!oldest) return;
    const sql = `SELECT id FROM mik_runs WHERE status = 'queued' AND id >= $1
      UNION ALL SELECT id FROM mik_runs WHERE status = 'waiting' AND started_at IS NULL AND id >= $1`;
    const rows = await this.#database.read(sql, [oldest]);
    const queued = new Set(rows.map(({ id }) => id));
    for (const { tenant, ids, known } of charged) {
      for (const id of known) if (!queued.has(id)) ids.delete(id);
      if (ids.size === 0) this.#byTenant.delete(tenant);
    }
  }

  async #count(): Promise<void> {
    await this.#release();
    const count = async (status: string): Promise<number> =>
      Number(
        (await this.#database.read(`SELECT count(*) AS runs FROM mik_runs WHERE status = '${status}'`))[0]?.runs ?? 0,
      );
    this.#queued = await count("queued");
    if (now() - this.#waiting.countedAt >= this.#waiting.runs * RECOUNT_MS_FOR_EACH) {
      this.#waiting = { runs: await count("waiting"), countedAt: now() };
    }
    this.#countedAt = now();
  }
}
