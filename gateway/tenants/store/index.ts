import type { Database } from "../../store/index.ts";
import { ChangeReader } from "./changes.ts";
import { ScheduleTable } from "./schedules.ts";
import { ScriptReads, ScriptWrites } from "./scripts.ts";
import { SecretTable } from "./secrets.ts";
import { TenantTable } from "./tenants.ts";

/** Tenants with their scripts and secrets, in SQLite or PostgreSQL alike. Every method may reject with a `StoreError`. */
export interface TenantStore {
  tenants: TenantTable;
  reads: ScriptReads;
  writes: ScriptWrites;
  schedules: ScheduleTable;
  secrets: SecretTable;
  changes: ChangeReader;
}

/** `database` must have been opened with `TENANTS_FORMAT`. */
export function tenantStore(database: Database): TenantStore {
  return {
    tenants: new TenantTable(database),
    reads: new ScriptReads(database),
    writes: new ScriptWrites(database),
    schedules: new ScheduleTable(database),
    secrets: new SecretTable(database),
    changes: new ChangeReader(database),
  };
}
