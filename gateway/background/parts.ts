import type { Services } from "../capabilities/services/index.ts";
import type { Config } from "../config/index.ts";
import type { Folder } from "../invoke/catalog/folder.ts";
import type { Invoker } from "../invoke/invoker.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { Database } from "../store/index.ts";
import type { Log } from "../telemetry/log.ts";
import type { Bundles } from "./bundles.ts";
import type { Intake } from "./intake.ts";
import type { Queue } from "./queue/queue.ts";

/** What background work needs of the rest of the gateway. */
export interface GatewayParts {
  config: Config;
  log: Log;
  invoker: Invoker;
  modules: Folder;
  scripts: Folder;
  services: Services;
  scriptPool: Pool;
}

/** What the pieces of the engine share. */
export interface EngineParts extends GatewayParts {
  database: Database;
  queue: Queue;
  intake: Intake;
  bundles: Bundles;
  /** This gateway has queued a run, which is due now or at `dueAt`. */
  wake(dueAt?: number): void;
  /** Logs a failure that no caller is there to hear of. */
  logError(error: unknown): void;
}
