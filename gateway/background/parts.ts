import type { Services } from "../capabilities/services/index.ts";
import type { StepPolicy } from "../capabilities/steps/policy.ts";
import type { Config } from "../config/index.ts";
import type { Fault } from "../core/fault.ts";
import type { Folder } from "../invoke/catalog/folder.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { Invoker } from "../invoke/invoker.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { Database } from "../store/index.ts";
import type { Telemetry } from "../telemetry/index.ts";
import type { Log } from "../telemetry/log.ts";
import type { Span } from "../telemetry/span.ts";
import type { Bundles } from "./bundles.ts";
import type { Intake } from "./intake.ts";
import type { Queue } from "./queue.ts";
import { isOfTenant, type NewRun, type Run } from "./store/run.ts";
import type { TenantBundles } from "./tenants/bundles.ts";
import type { TenantLink } from "./tenants/link.ts";
import type { TenantQueue } from "./tenants/queue.ts";
import type { Signal } from "./waits/signals.ts";

/** What background work needs of the rest of the gateway. */
export interface GatewayParts {
  config: Config;
  log: Log;
  invoker: Invoker;
  modules: Folder;
  scripts: Folder;
  services: Services;
  scriptPool: Pool;
  telemetry: Telemetry;
  tenants: TenantLink;
  /** When this gateway started, in milliseconds since 1970. */
  startedAt: number;
}

/** What the pieces of the engine share. */
export interface EngineParts extends GatewayParts {
  database: Database;
  queue: Queue;
  intake: Intake;
  bundles: Bundles;
  tenantQueue: TenantQueue;
  tenantBundles: TenantBundles;
  /** The time that schedules go by. In a cluster it is the database's, so that all gateways agree. */
  readClock(): Promise<number>;
  /** This gateway has queued these runs, which are due now or at `dueAt`. */
  wake(runs: NewRun[], dueAt?: number): void;
  /** The routine that queues waiting runs. `nudge` has it look now, for a new signal or a run that may be due soon. */
  waker: { nudge(): void };
  /** Logs a failure that no caller is there to hear of. */
  logError(error: unknown): void;
}

export function queueOf(run: Run, { queue, tenantQueue }: EngineParts): Queue {
  return isOfTenant(run) ? tenantQueue : queue;
}

/** The attempt at a run that a call belongs to. The guests that it calls belong to it too. */
export interface RunScope {
  readonly run: Run;
  readonly steps: StepPolicy;
  /** Stores the runs of an event, or else stops the attempt. `repeat`: an earlier one has. `span` is where it was emitted. */
  store(runs: NewRun[], span: Span): Promise<"repeat" | undefined>;
  signal(signal: Signal, span: Span): Promise<Fault | "repeat" | undefined>;
  /** Remembers something that is about to be sent. False if an earlier attempt has, or this one has lost its run. */
  isFirstSending(content: string, span: Span): Promise<boolean>;
}

export function scopeOf({ context }: Invocation): RunScope | undefined {
  return context.scope as RunScope | undefined;
}
