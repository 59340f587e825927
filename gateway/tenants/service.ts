import { UploadCompiler } from "../compile/upload/compiler.ts";
import type { Mount } from "../http/router.ts";
import type { Database } from "../store/index.ts";
import { Deletion } from "./deletion.ts";
import { Directory } from "./directory.ts";
import type { TenantsOptions } from "./index.ts";
import { TenantLogs } from "./logs.ts";
import { Lookups } from "./lookups.ts";
import { tenantMount } from "./mount.ts";
import type { TenantParts } from "./parts.ts";
import { pollChanges } from "./poller.ts";
import { tenantStore } from "./store/index.ts";

/** Everything that serves and manages tenants. Its code is loaded when a tenant is first needed. */
export interface TenantService extends TenantParts {
  directory: Directory;
  deletion: Deletion;
  mount: Mount;
  close(): void;
}

export async function startTenantService(database: Database, options: TenantsOptions): Promise<TenantService> {
  const { config, log, guests, call, deletionHooks } = options;
  const store = tenantStore(database);
  const compiler = new UploadCompiler();
  const parts: TenantParts = { config, log, guests, store, compiler, logs: new TenantLogs(), lookups: new Lookups() };
  const directory = new Directory(parts);
  const deletion = new Deletion(parts, directory, deletionHooks);
  const stopPolling = await pollChanges(parts, directory, deletion);

  function close(): void {
    stopPolling();
    compiler.close();
    directory.close();
  }
  return { ...parts, directory, deletion, mount: tenantMount(parts, directory, call), close };
}
