/** A run as its row has it, and the tables that it belongs in. */
import { endOf, type When } from "../../../sdk/runtime/duration.ts";

export const RUN_STATUSES = ["queued", "running", "waiting", "completed", "failed"] as const;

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
  /** An idempotency key: of the runs that share it, only the first is stored. */
  once?: string | null;
  /** It is `waiting` until then. */
  delay?: When | undefined;
  /** The id of the tenant whose script it is. The platform's runs have neither this nor the uid. */
  tenant?: string;
  tenant_uid?: string;
}

/** The status and due time of a new run that is stored at `time`. */
export function startOf({ delay }: NewRun, time: number): Pick<Run, "status" | "due_at"> {
  const due_at = Math.max(delay ? endOf(delay, time) : time, time);
  return { status: due_at > time ? "waiting" : "queued", due_at };
}

export type OfTenant<Shape> = Shape & { tenant: string; tenant_uid: string };

export function isOfTenant<Shape extends Pick<NewRun, "tenant_uid">>(run: Shape): run is OfTenant<Shape> {
  return run.tenant_uid !== undefined;
}

export const PLATFORM_TABLES = { runs: "mik_runs", steps: "mik_steps", waits: "mik_waits", sent: "mik_sent" };
export const TENANT_TABLES = {
  runs: "mik_tenant_runs",
  steps: "mik_tenant_steps",
  waits: "mik_tenant_waits",
  sent: "mik_tenant_sent",
};

export type Tables = typeof PLATFORM_TABLES;

export function tablesOf(run: Pick<NewRun, "tenant_uid">): Tables {
  return isOfTenant(run) ? TENANT_TABLES : PLATFORM_TABLES;
}

export interface Run
  extends Required<Omit<NewRun, "tenant" | "tenant_uid" | "delay">>,
    Pick<NewRun, "tenant" | "tenant_uid"> {
  id: string;
  status: RunStatus;
  /** The id of its job in the cluster's queue. It changes each time the run is queued, so an older job cannot claim it. */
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
  /** Counts its wake-ups by a signal or an answer, so that an attempt can tell whether it has missed one. */
  wakes: number;
  /** `ready`: a step with an `undo` has finished. The others follow once the run has failed for good. */
  undo: "ready" | "running" | "completed" | "failed" | null;
  /** The attempts at undoing that have failed as a whole, as at a limit. */
  undo_failures: number;
}

export interface RunError {
  code: string;
  message: string;
  /** The step whose error went uncaught. */
  step?: string;
  stack?: string;
  /** Why undoing its steps has failed. */
  undo?: string;
}
