import { now } from "../core/clock.ts";
import { type Fault, overloaded } from "../core/fault.ts";
import type { Database, Statement } from "../store/index.ts";
import { newId, newTicket } from "./ids.ts";
import type { Queue, QueueEntry } from "./queue.ts";
import { isOfTenant, type NewRun } from "./store/format.ts";
import type { TenantIntake } from "./tenants/intake.ts";

const RECOUNT_MS = 1000;
/** The runs that one tenant's calls have queued may number this much of the places that are still free. */
const TENANT_SHARE = 1 / 4;

const OVER_SHARE = overloaded("The tenant's calls have queued their share of runs already.");

const INSERT = `INSERT INTO mik_runs
  (id, ticket, created_at, due_at, status, kind, target, input, retries, backoff_ms, depth,
    schedule, event, parent, once)
  VALUES ($1, $2, $3, $3, 'queued', $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT DO NOTHING`;

/** New runs, ready to be written. */
export interface Admission {
  /** The platform's first. */
  ids: string[];
  /** `overlap`: the run is a schedule's, whose last run has not ended. */
  statements: Statement<"overlap">[];
}

/** Builds the statements that create runs, and enforces `max_queued`. Every new run comes through here. */
export class Intake {
  readonly tenants: TenantIntake;
  readonly #database: Database;
  readonly #queue: Queue;
  readonly #maxQueued: number;
  /** The last count of queued runs, and those that this gateway has added since. */
  #queued = 0;
  /** The ids among them that this gateway has added for each tenant's calls. */
  readonly #byTenant = new Map<string, Set<string>>();
  /** The scripts and modules that this gateway has queued runs of. */
  readonly #targets = new Set<string>();
  #countedAt = Number.NEGATIVE_INFINITY;
  #counting: Promise<void> | undefined;

  constructor(database: Database, queue: Queue, maxQueued: number, tenants: TenantIntake) {
    this.tenants = tenants;
    this.#database = database;
    this.#queue = queue;
    this.#maxQueued = maxQueued;
  }

  /** Call it before accepting new work for the platform. Runs that follow from finished work are stored regardless. */
  async refuseWhenFull(tenant: string | null = null): Promise<Fault | undefined> {
    if (now() - this.#countedAt >= RECOUNT_MS) {
      this.#counting ??= this.#count().finally(() => {
        this.#counting = undefined;
      });
      await this.#counting;
    }
    const free = this.#maxQueued - this.#queued;
    if (free <= 0) return overloaded(`${this.#maxQueued} runs are queued already.`);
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
    this.#queued += runs.length;
    for (const { kind, target } of runs) this.#targets.add(`${kind} ${target}`);
    const jobs = runs.map((run): QueueEntry & NewRun => ({
      ...run,
      id: newId(),
      ticket: newTicket(),
      due_at: Date.now(),
    }));
    if (tenant !== null) this.#charge(tenant, jobs);
    const inserts = jobs.map((job): Statement<"overlap"> => {
      const { id, ticket, due_at, kind, target, input, retries, backoff_ms, depth } = job;
      const origin = [job.schedule, job.event, job.parent, job.once].map((value) => value ?? null);
      const values = [id, ticket, due_at, kind, target, input, retries, backoff_ms, depth, ...origin];
      return { sql: INSERT, values, orElse: job.schedule ? "overlap" : undefined };
    });
    return { ids: jobs.map(({ id }) => id), statements: [...inserts, ...(await this.#queue.enqueue(jobs))] };
  }

  hasQueuedLike({ kind, target }: NewRun): boolean {
    return this.#targets.has(`${kind} ${target}`);
  }

  #charge(tenant: string, jobs: QueueEntry[]): void {
    const ids = this.#byTenant.get(tenant) ?? new Set();
    for (const { id } of jobs) ids.add(id);
    this.#byTenant.set(tenant, ids);
  }

  /** Forgets the tenants' runs that have left the queue. */
  async #release(): Promise<void> {
    const charged = [...this.#byTenant].map(([tenant, ids]) => ({ tenant, ids, known: [...ids] }));
    const [oldest] = charged.map(({ known }) => known[0] as string).sort();
    if (!oldest) return;
    const rows = await this.#database.read("SELECT id FROM mik_runs WHERE status = 'queued' AND id >= $1", [oldest]);
    const queued = new Set(rows.map(({ id }) => id));
    for (const { tenant, ids, known } of charged) {
      for (const id of known) if (!queued.has(id)) ids.delete(id);
      if (ids.size === 0) this.#byTenant.delete(tenant);
    }
  }

  async #count(): Promise<void> {
    await this.#release();
    const [row] = await this.#database.read("SELECT count(*) AS runs FROM mik_runs WHERE status = 'queued'");
    this.#queued = Number(row?.runs ?? 0);
    this.#countedAt = now();
  }
}
