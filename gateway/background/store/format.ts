/** The tables of runs, steps, waits, signals, bundles and schedules, and the migrations that make them. */
import type { Format } from "../../store/index.ts";
import { PLATFORM_TABLES, type Tables, TENANT_TABLES } from "./run.ts";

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
 * `tenant_uid`, as an expression that only the index of ready runs has. Until its statistics show a backlog, PostgreSQL would
 * otherwise take any index on `tenant_uid`, and sort the whole backlog for each claim. The cast is for SQLite's planner.
 */
export const READY_UID = "CAST(tenant_uid || '' AS text)";
/** A tenant's run that waits for its time or, in a cluster, for its gateway to stop renewing its lease. */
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

/** `owner` is the column that only tenants' tables have, with its comma. */
function waitsOf({ runs, waits, sent }: Tables, owner = ""): string {
  return `
  ALTER TABLE ${runs} ADD COLUMN wakes integer NOT NULL DEFAULT 0;
  ALTER TABLE ${runs} ADD COLUMN undo text;
  ALTER TABLE ${runs} ADD COLUMN undo_failures integer NOT NULL DEFAULT 0;
  CREATE INDEX ${runs}_waiting ON ${runs} (status, due_at) WHERE status = 'waiting';

  CREATE TABLE ${waits} (
    run text NOT NULL REFERENCES ${runs} (id) ON DELETE CASCADE,
    position integer NOT NULL,
    ${owner}
    name text NOT NULL,
    kind text NOT NULL,
    state text NOT NULL,
    key text,
    label text,
    token text,
    validates integer NOT NULL,
    began_at bigint NOT NULL,
    due_at bigint NOT NULL,
    answered_at bigint,
    answered_by text,
    answer text,
    page text,
    PRIMARY KEY (run, position)
  );
  CREATE INDEX ${waits}_by_key ON ${waits} (key, began_at) WHERE key IS NOT NULL AND state = 'open';
  CREATE INDEX ${waits}_pages ON ${waits} (run, position) WHERE kind = 'page' AND state = 'open';
  CREATE UNIQUE INDEX ${waits}_by_token ON ${waits} (token) WHERE token IS NOT NULL;

  -- The events and signals that a run has sent from outside its steps.
  CREATE TABLE ${sent} (
    run text NOT NULL REFERENCES ${runs} (id) ON DELETE CASCADE,
    identity text NOT NULL,
    PRIMARY KEY (run, identity)
  );`;
}

/** Steps get no column, since a gateway of format 1 that is still running inserts them by position. */
const WAITS = `${waitsOf(PLATFORM_TABLES)}${waitsOf(TENANT_TABLES, "tenant_uid text NOT NULL,")}
  CREATE INDEX mik_runs_delayed ON mik_runs (status, started_at, id) WHERE status = 'waiting' AND started_at IS NULL;
  CREATE INDEX mik_runs_pinned ON mik_runs (version, status) WHERE status = 'waiting';
  CREATE INDEX mik_tenant_waits_owned ON mik_tenant_waits (tenant_uid, run, position)
    WHERE kind = 'page' AND state = 'open';

  CREATE TABLE mik_signals (
    id text PRIMARY KEY,
    owner text NOT NULL, -- a tenant's uid, or '' for the platform
    key text NOT NULL, -- a hash, with the owner in it
    sent_at bigint NOT NULL,
    offer_at bigint, -- when to look for a run that waits for it
    expires_at bigint NOT NULL,
    bytes integer NOT NULL,
    payload text NOT NULL
  );
  CREATE INDEX mik_signals_by_key ON mik_signals (key, sent_at, id, expires_at);
  CREATE INDEX mik_signals_by_owner ON mik_signals (owner, expires_at, bytes);
  CREATE INDEX mik_signals_offered ON mik_signals (offer_at) WHERE offer_at IS NOT NULL;
  CREATE INDEX mik_signals_expiring ON mik_signals (expires_at);

  -- The rows of outboxes whose signals are stored.
  CREATE TABLE mik_relayed_signals (id text PRIMARY KEY, expires_at bigint NOT NULL);
  CREATE INDEX mik_relayed_signals_expiring ON mik_relayed_signals (expires_at);`;

/** Both engines keep the same tables, and differ only in how a run reaches a gateway. */
export const RUNS: Format = {
  name: "runs",
  writeAhead: true,
  migrations: (dialect) => [dialect === "postgres" ? TABLES + MOVED_RUNS : TABLES, TENANTS, WAITS],
};
