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
}

export interface Run extends Required<NewRun> {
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
