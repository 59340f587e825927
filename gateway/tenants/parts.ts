import type { UploadCompiler } from "../compile/upload/compiler.ts";
import type { Config } from "../config/index.ts";
import type { Guests } from "../guests.ts";
import type { Log } from "../telemetry/log.ts";
import type { TenantLogs } from "./logs.ts";
import type { Lookups } from "./lookups.ts";
import type { TenantStore } from "./store/index.ts";

/** The dependencies that all of a gateway's tenants share. */
export interface TenantParts {
  config: Config;
  log: Log;
  guests: Guests;
  store: TenantStore;
  compiler: UploadCompiler;
  logs: TenantLogs;
  lookups: Lookups;
}
