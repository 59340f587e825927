/** A run as it is stored: its row, and the tables of runs, steps, bundles and schedules. */
import type { Format } from "../../store/index.ts";

export const RUN_STATUSES = ["queued", "running", "completed", "failed"] as const;

export type RunStatus = (typeof RUN_STATUSES)[number];

/** What a run is made from. */
export interface NewRun {
  kind: "script" | "module";
  target: string;
  /** JSON, or "" for no body. */
  input: string;
  retries: number;
  backoff_ms: number;
  schedule?: string | null;
  event?: string | null;
  /** The run that emitted its event. */
  parent?: string | null;
  /** How many events lead to it. */
  depth: number;
  /** Of the runs that share this, only the first is stored. */
  once?: string | null;
  /** The id of the tenant whose script it is. The platform's runs have neither this nor the uid. */
  tenant?: string;
  tenant_uid?: string;
}

export type OfTenant<Shape> = Shape & { tenant: string; tenant_uid: string };

export function isOfTenant<Shape extends Pick<NewRun, "tenant_uid">>(run: Shape): run is OfTenant<Shape> {
  return run.tenant_uid !== undefined;
}

export const PLATFORM_TABLES = { runs: "mik_runs", steps: "mik_steps" };
export const TENANT_TABLES = { runs: "mik_tenant_runs", steps: "mik_tenant_steps" };

export type Tables = typeof PLATFORM_TABLES;

export function tablesOf(run: Pick<NewRun, "tenant_uid">): Tables {
  return isOfTenant(run) ? TENANT_TABLES : PLATFORM_TABLES;
}

export interface Run extends Required<Omit<NewRun, "tenant" | "tenant_uid">>, Pick<NewRun, "tenant" | "tenant_uid"> {
  id: string;
  status: RunStatus;
  /** Changes each time that the run is queued, so that an older job in the cluster's queue cannot claim it. */
  ticket: string;
  /** Counts the claims. Only the holder of the latest can write to the run. */
  attempt: number;
  /** The attempts that count against `retries`. */
  failures: number;
  /** The hash of the bundle that it began with. */
  version: string | null;
  created_at: number;
  due_at: number;
  started_at: number | null;
  ended_at: number | null;
  /** A `RunError`, as JSON. */
  error: string | null;
  result: string | null;
}

export interface RunError {
  code: string;
  message: string;
  /** The step whose error went uncaught. */
  step?: string;
  stack?: string;
}

/** Times are milliseconds since 1970. The long columns come last, so that SQLite reads the others without them. */
const TABLES = `
  CREATE TABLE mik_runs (
    id text PRIMARY KEY,
    status text NOT NULL,
    kind text NOT NULL,
    target text NOT NULL,
    schedule text,
    event text,
    parent text,
    depth integer NOT NULL,
    once text,
    retries integer NOT NULL,
    backoff_ms integer NOT NULL,
    ticket text NOT NULL,
    attempt integer NOT NULL DEFAULT 0,
    failures integer NOT NULL DEFAULT 0,
    version text,
    created_at bigint NOT NULL,
    due_at bigint NOT NULL,
    started_at bigint,
    ended_at bigint,
    error text,
    input text NOT NULL,
    result text
  );
  CREATE INDEX mik_runs_by_status ON mik_runs (status, id);
  CREATE INDEX mik_runs_due ON mik_runs (status, due_at) WHERE status = 'queued';
  CREATE INDEX mik_runs_ended ON mik_runs (status, ended_at, id) WHERE ended_at IS NOT NULL;
  CREATE INDEX mik_runs_by_schedule ON mik_runs (schedule, id) WHERE schedule IS NOT NULL;
  CREATE UNIQUE INDEX mik_runs_no_overlap ON mik_runs (schedule) WHERE schedule IS NOT NULL AND ended_at IS NULL;
  CREATE UNIQUE INDEX mik_runs_once ON mik_runs (once) WHERE once IS NOT NULL;

  CREATE TABLE mik_steps (
    run text NOT NULL REFERENCES mik_runs (id) ON DELETE CASCADE,
    name text NOT NULL,
    position integer NOT NULL,
    status text NOT NULL,
    due_at bigint NOT NULL,
    attempts text NOT NULL,
    result text NOT NULL,
    PRIMARY KEY (run, name)
  );

  CREATE TABLE mik_bundles (
    hash text PRIMARY KEY,
    format integer NOT NULL,
    used_at bigint NOT NULL,
    bundle text NOT NULL
  );

  CREATE TABLE mik_schedules (timetable text PRIMARY KEY, served_until bigint NOT NULL);`;

/** The ids of runs copied from an embedded store. They outlast the runs, so a second transfer revives none. */
const MOVED_RUNS = "CREATE TABLE mik_moved_runs (id text PRIMARY KEY);";

/** A tenant's run that can be attempted now. */
export const IS_READY = "status = 'queued' AND wake_at IS NULL";
/**
 * Its tenant's uid, as only the index of ready runs has it. Until its statistics show a backlog, PostgreSQL would
 * otherwise take any index on `tenant_uid`, and sort the whole backlog for each claim. The cast is for SQLite's planner.
 */
export const READY_UID = "CAST(tenant_uid || '' AS text)";
/** One that waits for its time or, in a cluster, for its gateway to stop renewing its hold. */
export const IS_TIMED = "wake_at IS NOT NULL AND ended_at IS NULL";

/**
 * Tenants' runs have tables of their own. So a gateway of format 1 that is still running never sees one, and nothing
 * that takes, counts or prunes the platform's runs has to pass over them.
 */
const TENANTS = `
  CREATE TABLE mik_tenant_runs (
    id text PRIMARY KEY,
    tenant_uid text NOT NULL,
    tenant text NOT NULL,
    status text NOT NULL,
    kind text NOT NULL,
    target text NOT NULL,
    schedule text,
    event text,
    parent text,
    depth integer NOT NULL,
    once text,
    retries integer NOT NULL,
    backoff_ms integer NOT NULL,
    ticket text NOT NULL,
    attempt integer NOT NULL DEFAULT 0,
    failures integer NOT NULL DEFAULT 0,
    version text,
    created_at bigint NOT NULL,
    due_at bigint NOT NULL,
    started_at bigint,
    ended_at bigint,
    wake_at bigint, -- when it becomes ready, by the clock that schedules go by
    wait_began_at bigint, -- when wake_at was set, by the same clock
    bytes bigint NOT NULL, -- of its input, result and steps
    error text,
    input text NOT NULL,
    result text
  );
  CREATE INDEX mik_tenant_runs_listed ON mik_tenant_runs (tenant_uid, id, status, kind, target, schedule, event);
  CREATE INDEX mik_tenant_runs_by_status ON mik_tenant_runs (tenant_uid, status, ended_at, bytes);
  CREATE INDEX mik_tenant_runs_ready ON mik_tenant_runs ((${READY_UID}), due_at, id) WHERE ${IS_READY};
  CREATE INDEX mik_tenant_runs_timed ON mik_tenant_runs (wake_at) WHERE ${IS_TIMED};
  CREATE INDEX mik_tenant_runs_running ON mik_tenant_runs (status) WHERE status = 'running';
  CREATE INDEX mik_tenant_runs_ended ON mik_tenant_runs (ended_at, tenant_uid) WHERE ended_at IS NOT NULL;
  CREATE INDEX mik_tenant_runs_pinned ON mik_tenant_runs (tenant_uid, version)
    WHERE version IS NOT NULL AND status <> 'completed';
  CREATE INDEX mik_tenant_runs_by_schedule ON mik_tenant_runs (tenant_uid, schedule, created_at)
    WHERE schedule IS NOT NULL;
  CREATE UNIQUE INDEX mik_tenant_runs_no_overlap ON mik_tenant_runs (tenant_uid, schedule)
    WHERE schedule IS NOT NULL AND ended_at IS NULL;
  CREATE UNIQUE INDEX mik_tenant_runs_once ON mik_tenant_runs (tenant_uid, once) WHERE once IS NOT NULL;

  CREATE TABLE mik_tenant_steps (
    run text NOT NULL REFERENCES mik_tenant_runs (id) ON DELETE CASCADE,
    name text NOT NULL,
    position integer NOT NULL,
    status text NOT NULL,
    due_at bigint NOT NULL,
    attempts text NOT NULL,
    result text NOT NULL,
    sealed text, -- the step as it really was, if a secret had to be masked in the other columns
    PRIMARY KEY (run, position)
  );

  CREATE TABLE mik_tenant_bundles (
    tenant_uid text NOT NULL,
    hash text NOT NULL,
    format integer NOT NULL,
    used_at bigint NOT NULL,
    bytes bigint NOT NULL,
    is_sealed integer NOT NULL,
    bundle text NOT NULL,
    PRIMARY KEY (tenant_uid, hash)
  );

  -- The latest time that tenants' schedules have seen, and how often the clock has been set back from it.
  CREATE TABLE mik_tenant_clock (seen_at bigint NOT NULL, corrections integer NOT NULL);
  INSERT INTO mik_tenant_clock VALUES (0, 0);`;

/** Both engines keep the same tables, and differ only in how a run reaches a gateway. */
export const RUNS: Format = {
  name: "runs",
  writeAhead: true,
  migrations: (dialect) => [dialect === "postgres" ? TABLES + MOVED_RUNS : TABLES, TENANTS],
};
