import { UploadCompiler } from "../compile/upload/compiler.ts";
import type { Config } from "../config/index.ts";
import type { Guests } from "../guests.ts";
import type { TenantRef } from "../invoke/target.ts";
import { type Database, openEmbedded, openShared } from "../store/index.ts";
import type { Keyring } from "../store/keyring.ts";
import type { Log } from "../telemetry/log.ts";
import { ChangeFeed } from "./changes.ts";
import { Deletion, type DeletionHook } from "./deletion.ts";
import { Directory } from "./directory.ts";
import type { TenantsOptions } from "./index.ts";
import { TenantLogs } from "./logs.ts";
import { Lookups } from "./lookups.ts";
import { type TenantHttp, tenantHttp } from "./mount.ts";
import { Secrets } from "./secrets.ts";
import { type TenantStore, tenantStore } from "./store/index.ts";
import { USAGE_FORMAT, Usage } from "./usage.ts";
import { VersionStats } from "./version-stats.ts";

/** The dependencies that all of a gateway's tenants share. */
export interface TenantParts {
  config: Config;
  log: Log;
  guests: Guests;
  store: TenantStore;
  compiler: UploadCompiler;
  logs: TenantLogs;
  lookups: Lookups;
  secrets: Secrets;
  usage: Usage;
  stats: VersionStats;
}

/** Everything that serves and manages tenants. It starts when a tenant is first needed. */
export interface TenantService extends TenantParts {
  directory: Directory;
  deletion: Deletion;
  http: TenantHttp;
  keyring: Keyring;
  /** Whether there is a tenant, or has been one since this started. */
  hasSeenTenants(): boolean;
  close(): Promise<void>;
}

export async function startTenantService(
  database: Database,
  keyring: Keyring,
  { config, log, guests, call, deletionHooks }: TenantsOptions,
): Promise<TenantService> {
  const store = tenantStore(database);
  const usage = new Usage((await openShared(config, USAGE_FORMAT)) ?? openEmbedded(config, USAGE_FORMAT), log);
  const parts: TenantParts = {
    config,
    log,
    guests,
    store,
    compiler: new UploadCompiler(),
    logs: new TenantLogs(),
    lookups: new Lookups(),
    secrets: new Secrets(store.secrets, keyring),
    usage,
    stats: new VersionStats(),
  };
  const byUid: DeletionHook[] = [
    (tenant) => usage.remove(tenant),
    (tenant) => guests.kv.removeTenant(tenant),
    (tenant) => guests.background.removeTenant(tenant),
  ];
  let hasSeenTenants = false;
  let telling: Promise<void> | undefined;
  const feed = new ChangeFeed(parts, !keyring.isEmpty, (changes) => {
    if (changes === "unknown" || changes.length > 0) telling = tellBackground();
    if (changes === "unknown") return directory.allChanged();
    for (const { tenant } of changes) directory.changed(tenant);
    for (const { tenant, deletedUid } of changes) {
      if (deletedUid) void forgetDeleted({ id: tenant, uid: deletedUid });
    }
  });
  const directory: Directory = new Directory(parts, feed);
  const deletion: Deletion = new Deletion(parts, directory, [...deletionHooks, ...byUid]);

  /** Until it heard of the deletion, this gateway may have gone on writing for the tenant. */
  async function forgetDeleted(tenant: TenantRef): Promise<void> {
    await deletion.onDeletedElsewhere(tenant);
    await Promise.allSettled(byUid.map((remove) => remove(tenant)));
  }

  /** Tells background work of a change, unless there is no tenant yet. If that cannot be read, there may be one. */
  async function tellBackground(): Promise<void> {
    const first = hasSeenTenants ? undefined : await store.tenants.list("", 1).catch(() => undefined);
    if (first?.length === 0) return;
    hasSeenTenants = true;
    guests.background.tenantsChanged();
  }

  await feed.poll();
  await telling;

  async function close(): Promise<void> {
    feed.stop();
    parts.compiler.close();
    directory.close();
    await usage.close();
  }
  const http = tenantHttp(parts, directory, call);
  return { ...parts, directory, deletion, http, keyring, hasSeenTenants: () => hasSeenTenants, close };
}
