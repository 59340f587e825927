import { StoreError } from "../store/index.ts";
import type { Deletion } from "./deletion.ts";
import type { Directory } from "./directory.ts";
import type { TenantParts } from "./parts.ts";

const POLL_MS = 200;

/**
 * Polls the store for changes that other gateways have made, and applies them here. While the store is unreachable, what
 * is cached goes on serving. Resolves after the first poll, with the function that stops it. Never rejects.
 */
export async function pollChanges(parts: TenantParts, directory: Directory, deletion: Deletion): Promise<() => void> {
  const { store, log, lookups } = parts;
  let timer: NodeJS.Timeout | undefined;
  let isStopped = false;

  async function catchUp(): Promise<void> {
    const changes = await store.changes.next();
    if (changes === "unknown") return directory.allChanged();
    for (const { tenant } of changes) directory.changed(tenant);
    for (const { tenant, deletedUid } of changes) {
      if (deletedUid) void deletion.onDeletedElsewhere({ id: tenant, uid: deletedUid });
    }
  }

  async function poll(): Promise<void> {
    try {
      await catchUp();
      if (lookups.outage) log.info("The tenants' store is back");
      lookups.outage = undefined;
    } catch (thrown) {
      const reason = thrown instanceof StoreError ? thrown.message : (thrown as Error).stack;
      if (!lookups.outage && !isStopped) log.error("%s", reason);
      lookups.outage = thrown as Error;
    }
    if (!isStopped) timer = setTimeout(poll, POLL_MS).unref();
  }

  await poll();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
