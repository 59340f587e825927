/**
 * What each endpoint of the management API responds with. The handlers, the OpenAPI document, the command line and the
 * console all take their types from here. The console is checked without Node's types, so this file imports only zod and types.
 */
import { z } from "zod";
import type { PageElement } from "../../sdk/pages/types.ts";

/** Stands for a 204 response. */
export const NO_CONTENT = z.void();

const time = z.iso.datetime();
const runStatus = z.enum(["queued", "running", "waiting", "completed", "failed"]);
const openApiSchema = z.looseObject({ openapi: z.string() }).describe("An OpenAPI 3.1 document.");
const startedSchema = z.object({ id: z.string() });

const calleeKind = z.enum(["module", "script", "upstream"]);

const handlerSchema = z.object({
  kind: calleeKind,
  name: z.string(),
  url: z.string().describe("The gateway's own URL for it, which answers if it is `public`."),
  public: z.boolean(),
  urls: z
    .array(z.object({ host: z.string().optional(), path: z.string(), methods: z.array(z.string()) }))
    .describe("Where the gateway's `[[routes]]` lead to it."),
  routes: z.array(
    z.object({
      method: z.string(),
      path: z.string(),
      summary: z.string().optional(),
      scopes: z.array(z.string()),
      socket: z.literal(true).optional().describe("Set if it serves WebSockets and server-sent events."),
    }),
  ),
  fault: z.string().optional().describe("Why it cannot be loaded or described. Only for the admin token."),
});

const tallySchema = z.object({
  outcomes: z.record(z.string(), z.int()).describe("Counts since the start, by `1xx` to `5xx` or by fault."),
  buckets: z.array(z.int()).describe("How many took at most each of `bucketsMs`."),
  cpuMs: z.number(),
});

const statsSchema = z.object({
  time: time,
  startedAt: time.describe("When this process started. The counts are since then."),
  bucketsMs: z.array(z.number()),
  total: tallySchema.describe("HTTP requests for modules, scripts and routes, and sockets' messages and disconnects."),
  sockets: z.object({
    connections: z.int().describe("WebSockets and event streams that are open now."),
    received: z.int().describe("Messages from clients."),
    sent: z.int().describe("Messages to clients. A publish counts once for each."),
  }),
  guests: z.array(
    tallySchema.extend({
      kind: calleeKind,
      name: z.string(),
      public: z.boolean(),
      serving: z.boolean(),
      loadError: z.string().optional().describe("Why its file cannot be loaded. If it is serving, that is older code."),
    }),
  ),
  warnings: z.array(z.string()).describe("What is down, and settings that are not in force. Only for the admin token."),
  breakers: z.array(
    z.object({
      module: z.string(),
      caller: z
        .string()
        .nullable()
        .describe("Null for the platform, `(background)`, or a tenant, with `(hooks)` or `(background)` after it."),
      state: z.enum(["closed", "half-open", "open"]),
    }),
  ),
});

const outcomeFields = {
  kind: z.enum(["request", "script", "module", "upstream", "hook", "fetch", "service", "step"]),
  name: z.string(),
  ms: z.number().nullable().describe("Null if it has not ended."),
  status: z.int().optional(),
  code: z.string().optional(),
};

const requestSummarySchema = z.object({
  id: z.string().describe("The request id, or a run's id."),
  attempt: z.string().optional().describe("Only for a run: which of its attempts this is."),
  traceId: z.string().optional(),
  tenant: z.string().nullable(),
  startedAt: time,
  ...outcomeFields,
  hasFailure: z.boolean().describe("Whether any part failed, even if a script made up for it."),
});

const traceSchema = requestSummarySchema.extend({
  spans: z.array(
    z.object({
      parent: z.int().nullable().describe("Its place in this list."),
      startMs: z.number(),
      ...outcomeFields,
      detail: z.string().optional().describe("The method and path that a module or script was asked for."),
      cpuMs: z.number().optional(),
      failed: z.boolean(),
    }),
  ),
  lines: z.array(
    z.object({
      span: z.int(),
      atMs: z.number(),
      level: z.string(),
      message: z.string(),
      fields: z.unknown().optional().describe("If they were too long, the start of their JSON."),
      stack: z.string().optional(),
    }),
  ),
  dropped: z.int().describe("Spans and lines that did not fit."),
  soFarMs: z.number().optional().describe("Set while an attempt at a run is under way."),
});

const tenantSchema = z.object({ id: z.string(), createdAt: time });
const limitsSchema = z.record(z.string(), z.unknown());
const tenantDetailSchema = tenantSchema.extend({
  limits: limitsSchema.describe("The keys of `[tenants]` that `PATCH` has set for it."),
  effectiveLimits: limitsSchema.describe("The same, over those of mik.toml and the defaults."),
  inheritedLimits: limitsSchema.describe("What applies for the keys that fall back to the settings of `[server]`."),
});
const tokenSchema = z.object({ id: z.string(), token: z.string().describe("Shown only here: it is stored hashed.") });

const lineSchema = z.object({
  seq: z.int(),
  time: time,
  level: z.enum(["debug", "info", "warn", "error"]),
  message: z.string(),
  requestId: z.string().optional(),
  script: z.string().optional(),
  module: z.string().optional(),
  code: z.string().optional(),
  fields: z.unknown().optional(),
  stack: z.string().optional(),
});

const servingSchema = z.object({ name: z.string(), version: z.int() });
const writtenSchema = servingSchema.extend({ weight: z.int().optional().describe("Set if that version is a canary.") });
const versionSchema = servingSchema.extend({ createdAt: time, sizeBytes: z.int(), active: z.boolean() });

const settingsSchema = z.object({
  public: z.boolean().describe("Whether it has a URL. A hook never has."),
  cron: z.string().nullable(),
  timezone: z.string(),
  events: z.array(z.string()),
  nextRunAt: time.nullable(),
});

const scriptSchema = versionSchema.extend({
  isHook: z.boolean(),
  settings: settingsSchema,
  canary: z.object({ version: z.int(), weight: z.int() }).nullable(),
});

const keptVersionSchema = versionSchema.extend({
  weight: z.int().describe("The percentage of calls that it takes."),
  stats: z
    .object({ calls: z.int(), errors: z.int(), meanMs: z.number().nullable(), p95Ms: z.number().nullable() })
    .describe("On the gateway that answers, since it started. An error is a 5xx or a failure."),
});

const usageSchema = z.object({
  date: z.iso.date().describe("In UTC."),
  requests: z.int(),
  hooks: z.int(),
  runs: z.int(),
  cpuMs: z.number(),
});

const hookResultSchema = z.object({ status: z.int(), body: z.unknown(), source: z.enum(["tenant", "default"]) });

const trialSchema = z.object({
  result: hookResultSchema
    .nullable()
    .describe("Null if the draft failed. It is the default's if the input was refused."),
  error: z.object({ code: z.string(), detail: z.string(), stack: z.string().optional() }).nullable(),
  ms: z.number(),
  logs: z.array(lineSchema),
});

const catalogSchema = z.object({
  modules: z.array(
    z.object({
      name: z.string().describe("As `host.call` takes it."),
      isOwn: z.boolean().describe("False for one of the platform's."),
      routes: z.array(
        z.object({
          method: z.string(),
          path: z.string().describe("As `host.call` takes it."),
          summary: z.string().optional(),
          call: z.string().describe("A `host.call` to copy."),
        }),
      ),
    }),
  ),
  hooks: z.array(
    z.object({
      name: z.string(),
      summary: z.string().optional(),
      timeoutMs: z.int(),
      onError: z.enum(["default", "fail"]),
      bodyType: z.string().describe("In TypeScript."),
      responseType: z.string(),
      sampleInput: z.unknown(),
      starter: z.string().describe("The source of a script to begin with."),
    }),
  ),
  events: z.array(z.string()).describe("Those that its scripts may subscribe to."),
});

const maybeText = z.string().optional();

const waitKind = z.enum(["sleep", "signal", "page"]);

const waitSchema = z.object({
  name: z.string(),
  kind: waitKind,
  key: z.string().nullable().describe("That of the signal that it waits for."),
  title: z.string().nullable().describe("That of its page."),
  since: time,
  until: time.nullable().describe("When the sleep ends, or the wait times out."),
});

const pageSummarySchema = z.object({
  run: z.string(),
  tenant: z.string().nullable(),
  script: z.string().describe("The name of the run's script or module."),
  name: z.string(),
  title: z.string(),
  url: z.string().describe("Opens this one page, with no token unless it has `scopes`."),
  openedAt: time,
});

const pageSchema = pageSummarySchema.extend({
  content: z.array(z.looseObject({ type: z.string() }) as unknown as z.ZodType<PageElement>),
  actions: z.array(z.object({ value: z.string(), label: z.string() })),
  scopes: z.array(z.string()),
});

const pagesSchema = z.object({ pages: z.array(pageSummarySchema), next: z.string().nullable() });

const submitterSchema = z.object({
  via: z.enum(["link", "admin", "tenant"]).describe("The page's URL, or the management API with that token."),
  user: z.string().nullable().describe("The subject of the token that came with the page's URL."),
  clientIp: z.string(),
  at: time,
});

const submissionSchema = z.object({ action: z.string(), values: z.record(z.string(), z.unknown()) });

const runSummarySchema = z.object({
  id: z.string(),
  status: runStatus.describe("A run that waits for a retry is queued, and a cancelled one has failed."),
  tenant: z.string().nullable().describe("Whose script it is. Null for the platform's."),
  script: z.string().nullable(),
  module: z.string().nullable(),
  schedule: z.string().nullable(),
  event: z.string().nullable(),
  parent: z.string().nullable().describe("The run that emitted its event."),
  version: z.string().nullable().describe("The hash of the script version that it stays on."),
  attempts: z.int().describe("How often it has been started or resumed."),
  failures: z.int().describe("The attempts that count against its retries."),
  retries: z.int(),
  createdAt: time,
  startedAt: time.nullable(),
  endedAt: time.nullable(),
  dueAt: time.nullable().describe("When a queued or a waiting run goes on, unless something wakes it sooner."),
  waits: z.array(waitSchema).describe("What it waits for. A waiting run with none has a delay before its start."),
  undo: z
    .enum(["running", "completed", "failed"])
    .nullable()
    .describe("Set once the run has failed for good with steps to undo. It ends when they have been."),
  error: z
    .object({ code: z.string(), message: z.string(), step: maybeText, stack: maybeText, undo: maybeText })
    .nullable()
    .describe("Why it failed, or why its last attempt did. `undo` says why its steps could not be undone."),
});

const stepError = z.object({ name: z.string(), message: z.string(), code: maybeText, stack: maybeText }).nullable();

const stepSchema = z.object({
  name: z.string(),
  kind: z.enum(["step", "undo", ...waitKind.options]),
  status: z.enum(["running", "waiting", "interrupted", "completed", "failed"]),
  result: z.unknown(),
  error: stepError.describe("That of its last attempt."),
  dueAt: time.nullable().describe("When a waiting step is tried again, or a wait is over."),
  submittedBy: submitterSchema.nullable().describe("Who submitted its page."),
  attempts: z.array(
    z.object({
      startedAt: time,
      endedAt: time.nullable().describe("When it returned or threw."),
      interruptedAt: time.optional().describe("When it was stopped before that, as by a time limit, if that is known."),
      error: stepError,
    }),
  ),
});

const runSchema = runSummarySchema.extend({
  input: z.unknown(),
  result: z.unknown(),
  steps: z.array(stepSchema),
  page: pageSchema.optional().describe("The first of its open pages, while it has any."),
});

const scheduleSchema = z.object({
  name: z.string(),
  cron: z.string().describe("As it is written in mik.toml."),
  patterns: z.array(z.string()).describe("The same, as cron fields."),
  timezone: z.string(),
  enabled: z.boolean(),
  script: z.string().nullable(),
  module: z.string().nullable(),
  method: z.string(),
  path: z.string(),
  next: z.array(time).describe("Its next five times. Empty when it is disabled."),
  lastRun: runSummarySchema.nullable(),
});

const runsSchema = z.object({ runs: z.array(z.union([runSchema, runSummarySchema])), next: z.string().nullable() });

export const RESPONSES = {
  "GET /whoami": z.object({ role: z.enum(["admin", "tenant"]), tenant: z.string().nullable() }),
  "GET /openapi/management": openApiSchema,
  "GET /handlers": z.object({ handlers: z.array(handlerSchema) }),
  "GET /openapi/platform": openApiSchema,
  "GET /stats": statsSchema,
  "POST /breakers/reset": z.object({ reset: z.int() }),
  "GET /requests": z.object({ requests: z.array(requestSummarySchema) }),
  "GET /requests/{id}": traceSchema,
  "POST /tenants": tokenSchema,
  "GET /tenants": z.object({
    tenants: z.array(tenantSchema),
    next: z.string().nullable().describe("Pass it as `after` for the next page."),
  }),
  "GET /tenants/{tenant}": tenantDetailSchema,
  "PATCH /tenants/{tenant}": tenantDetailSchema,
  "DELETE /tenants/{tenant}": NO_CONTENT,
  "POST /tenants/{tenant}/token": tokenSchema,
  "GET /tenants/{tenant}/logs": z.object({ logs: z.array(lineSchema) }),
  "GET /tenants/{tenant}/scripts": z.object({ scripts: z.array(scriptSchema) }),
  "PUT /tenants/{tenant}/scripts/{name}": writtenSchema.optional(),
  "GET /tenants/{tenant}/scripts/{name}": versionSchema.extend({ source: z.string() }),
  "DELETE /tenants/{tenant}/scripts/{name}": NO_CONTENT,
  "GET /tenants/{tenant}/scripts/{name}/versions": z.object({ versions: z.array(keptVersionSchema) }),
  "POST /tenants/{tenant}/scripts/{name}/rollback": servingSchema,
  "POST /tenants/{tenant}/scripts/{name}/promote": writtenSchema,
  "GET /tenants/{tenant}/scripts/{name}/settings": settingsSchema,
  "PUT /tenants/{tenant}/scripts/{name}/settings": settingsSchema,
  "GET /tenants/{tenant}/secrets": z.object({ secrets: z.array(z.string()).describe("Their names.") }),
  "PUT /tenants/{tenant}/secrets/{name}": NO_CONTENT,
  "DELETE /tenants/{tenant}/secrets/{name}": NO_CONTENT,
  "POST /secrets/rekey": z.object({ rekeyed: z.int(), discarded: z.int() }),
  "POST /tenants/{tenant}/hooks/{name}": hookResultSchema,
  "POST /tenants/{tenant}/hooks/{name}/try": trialSchema,
  "GET /tenants/{tenant}/usage": z.object({ days: z.array(usageSchema).describe("Those with any use, oldest first.") }),
  "GET /tenants/{tenant}/catalog": catalogSchema,
  "GET /tenants/{tenant}/types": z.string().describe("A TypeScript declaration file, sent as text."),
  "POST /tenants/{tenant}/runs": startedSchema,
  "GET /tenants/{tenant}/runs": runsSchema,
  "GET /tenants/{tenant}/runs/{id}": runSchema,
  "POST /tenants/{tenant}/runs/{id}/cancel": runSchema,
  "POST /tenants/{tenant}/runs/{id}/retry": runSchema,
  "POST /tenants/{tenant}/runs/{id}/wake": runSchema,
  "POST /tenants/{tenant}/runs/{id}/signal": runSchema,
  "GET /tenants/{tenant}/runs/{id}/pages/{name}": pageSchema,
  "POST /tenants/{tenant}/runs/{id}/pages/{name}": submissionSchema,
  "GET /tenants/{tenant}/pages": pagesSchema,
  "POST /tenants/{tenant}/signals/{key}": z.object({ key: z.string() }),
  "GET /openapi/tenant/{tenant}": openApiSchema,
  "POST /runs": startedSchema,
  "GET /runs": runsSchema,
  "GET /runs/counts": z.record(runStatus, z.int()),
  "GET /runs/{id}": runSchema,
  "POST /runs/{id}/cancel": runSchema,
  "POST /runs/{id}/retry": runSchema,
  "POST /runs/{id}/wake": runSchema,
  "POST /runs/{id}/signal": runSchema,
  "GET /runs/{id}/pages/{name}": pageSchema,
  "POST /runs/{id}/pages/{name}": submissionSchema,
  "GET /pages": pagesSchema,
  "POST /signals/{key}": z.object({ key: z.string() }),
  "GET /schedules": z.object({ schedules: z.array(scheduleSchema) }),
  "POST /schedules/{name}/fire": startedSchema,
};

/** An endpoint's method, and its path below `/_mik`. */
export type ApiRoute = keyof typeof RESPONSES;
export type ApiResponse<Route extends ApiRoute> = z.output<(typeof RESPONSES)[Route]>;

type ParamNames<Route> = Route extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamNames<Rest> : never;

/** What a client sends: a value for each `{name}` in the route's path, and the other parts of the request. */
export type ApiInput<Route extends ApiRoute> = Record<ParamNames<Route>, string> & {
  query?: Record<string, string | null | undefined>;
  /** Text is sent as it is, and anything else as JSON. */
  body?: unknown;
  headers?: Record<string, string>;
};

/** The members of a problem document that clients read. `line` and `column` locate a fault in an uploaded script. */
export interface Problem {
  status: number;
  detail: string;
  code?: string;
  line?: number;
  column?: number;
}

export type Handler = z.output<typeof handlerSchema>;
export type Tally = z.output<typeof tallySchema>;
export type Stats = z.output<typeof statsSchema>;
export type SpanOutcome = z.output<z.ZodObject<typeof outcomeFields>>;
export type RequestSummary = z.output<typeof requestSummarySchema>;
export type TraceView = z.output<typeof traceSchema>;
export type TenantView = z.output<typeof tenantSchema>;
export type TenantToken = z.output<typeof tokenSchema>;
export type TenantLine = z.output<typeof lineSchema>;
export type ScriptVersion = z.output<typeof versionSchema>;
export type TenantDetail = z.output<typeof tenantDetailSchema>;
export type ScriptView = z.output<typeof scriptSchema>;
export type KeptVersion = z.output<typeof keptVersionSchema>;
export type ScriptSettingsView = z.output<typeof settingsSchema>;
export type UsageDay = z.output<typeof usageSchema>;
export type HookTrial = z.output<typeof trialSchema>;
export type Catalog = z.output<typeof catalogSchema>;
export type RunSummaryView = z.output<typeof runSummarySchema>;
export type RunView = z.output<typeof runSchema>;
export type WaitView = z.output<typeof waitSchema>;
export type PageSummaryView = z.output<typeof pageSummarySchema>;
export type PageView = z.output<typeof pageSchema>;
export type Submitter = z.output<typeof submitterSchema>;
export type StepView = z.output<typeof stepSchema>;
export type ScheduleView = z.output<typeof scheduleSchema>;
