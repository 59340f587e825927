/** What the console reads of the management API, which /_mik/openapi/management describes. Times are ISO 8601. */

export interface Problem {
  /** 0 when the gateway did not answer. */
  status: number;
  detail: string;
  code?: string;
  line?: number;
  column?: number;
}

export interface Identity {
  role: "admin" | "tenant";
  tenant: string | null;
}

export interface Tally {
  outcomes: Record<string, number>;
  /** How many took at most each of `Stats.bucketsMs`. */
  buckets: number[];
  cpuMs: number;
}

export interface GuestStats extends Tally {
  kind: "module" | "script";
  name: string;
  public: boolean;
  serving: boolean;
}

export interface Breaker {
  module: string;
  caller: string | null;
  state: "closed" | "half-open" | "open";
}

export interface Stats {
  time: string;
  startedAt: string;
  bucketsMs: number[];
  total: Tally;
  guests: GuestStats[];
  breakers: Breaker[];
}

export interface Outcome {
  kind: "request" | "script" | "module" | "fetch" | "service" | "step";
  name: string;
  /** Null if it has not ended. */
  ms: number | null;
  status?: number;
  code?: string;
}

export interface RequestSummary extends Outcome {
  id: string;
  traceId?: string;
  tenant: string | null;
  startedAt: string;
  hasFailure: boolean;
}

export interface Span extends Outcome {
  /** Its place in `Trace.spans`. */
  parent: number | null;
  detail?: string;
  startMs: number;
  cpuMs?: number;
  failed: boolean;
}

export interface Line {
  level: string;
  message: string;
  stack?: string;
  fields?: unknown;
}

export interface Trace extends RequestSummary {
  spans: Span[];
  lines: (Line & { span: number; atMs: number })[];
  dropped: number;
}

export interface Handler {
  kind: "module" | "script";
  name: string;
  url: string;
  public: boolean;
  fault?: string;
}

export interface Tenant {
  id: string;
  createdAt: string;
}

export interface TenantToken {
  id: string;
  token: string;
}

export interface ScriptVersion {
  name: string;
  version: number;
  createdAt: string;
  sizeBytes: number;
  active: boolean;
}

export interface ScriptSource extends ScriptVersion {
  source: string;
}

export interface TenantLine extends Line {
  seq: number;
  time: string;
  requestId?: string;
  script?: string;
  module?: string;
}

export type RunStatus = "queued" | "running" | "completed" | "failed";

export interface RunError {
  message: string;
  code?: string;
  step?: string;
  stack?: string;
}

export interface RunSummary {
  id: string;
  status: RunStatus;
  script: string | null;
  module: string | null;
  schedule: string | null;
  event: string | null;
  parent: string | null;
  attempts: number;
  createdAt: string;
  startedAt: string | null;
  endedAt: string | null;
  dueAt: string | null;
  error: RunError | null;
}

export interface Step {
  name: string;
  status: "running" | "waiting" | "interrupted" | "completed" | "failed";
  result: unknown;
  dueAt: string | null;
  attempts: { startedAt: string; endedAt: string | null; error: RunError | null }[];
}

export interface Run extends RunSummary {
  input: unknown;
  result: unknown;
  steps: Step[];
}

export interface Schedule {
  name: string;
  cron: string;
  timezone: string;
  enabled: boolean;
  script: string | null;
  module: string | null;
  next: string[];
  lastRun: RunSummary | null;
}
