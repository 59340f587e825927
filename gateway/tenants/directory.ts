import { LRUCache } from "lru-cache";
import type { TenantRef } from "../invoke/target.ts";
import type { ChangeFeed } from "./changes.ts";
import { LoadedScripts } from "./loaded.ts";
import { isUnreachable } from "./lookups.ts";
import { hasModulesDir } from "./modules.ts";
import { folderUid, isTenantId } from "./names.ts";
import type { TenantParts } from "./service.ts";
import { NO_RECORD, Tenant, type TenantState } from "./tenant.ts";

const MAX_TENANTS = 20_000;

/** A cache of tenants. Each is read from the store when it is first needed, and again after it has changed. */
export class Directory {
  readonly loaded: LoadedScripts;
  readonly #parts: TenantParts;
  readonly #feed: ChangeFeed;
  readonly #tenants = new LRUCache<string, Tenant>({ max: MAX_TENANTS, dispose: (tenant) => tenant.unload() });
  /** The read under way for each id. A change removes it from here, since its result may then be stale. */
  readonly #reading = new Map<string, Promise<Tenant | undefined>>();

  constructor(parts: TenantParts, feed: ChangeFeed) {
    this.#parts = parts;
    this.#feed = feed;
    this.loaded = new LoadedScripts(parts);
  }

  /** Sees every change that `changed` was told of, unless the store is unreachable. Rejects with a `StoreError`. */
  find(id: string): Tenant | undefined | Promise<Tenant | undefined> {
    return this.#feed.catchUp()?.then(() => this.#find(id)) ?? this.#find(id);
  }

  /** The tenant for a record that was just read, even if polling has not found it yet. */
  async of({ id, uid }: TenantRef): Promise<Tenant | undefined> {
    if (this.#tenants.peek(id)?.uid !== uid) this.changed(id);
    const tenant = await this.find(id);
    return tenant?.uid === uid ? tenant : undefined;
  }

  changed(id: string): void {
    const known = this.#tenants.peek(id);
    if (known) known.isCurrent = false;
    this.#parts.guests.invoker.permits.revokeHooks(id);
    this.#reading.delete(id);
  }

  allChanged(): void {
    for (const tenant of this.#tenants.values()) tenant.isCurrent = false;
    this.#parts.guests.invoker.permits.revokeHooks();
    this.#reading.clear();
  }

  /** Drops everything that this gateway has in memory for a deleted tenant. */
  async forget({ id, uid }: TenantRef): Promise<void> {
    const { guests, logs, usage } = this.#parts;
    const known = this.#tenants.peek(id);
    if (known?.uid === uid) {
      known.end();
      this.#tenants.delete(id);
      guests.telemetry.forgetTenant(id);
      void guests.services.forgetCached(id);
    }
    this.changed(id);
    logs.forget(uid);
    usage.forget({ id, uid });
    guests.invoker.gates.forgetTenant(id);
    await guests.rates.forgetTenant({ id, uid });
  }

  close(): void {
    this.#tenants.clear();
  }

  #find(id: string): Tenant | undefined | Promise<Tenant | undefined> {
    const known = this.#tenants.get(id);
    if (known?.isCurrent) return known;
    if (!isTenantId(id)) return undefined;
    return (this.#reading.get(id) ?? this.#read(id)).catch((thrown) => {
      if (known && !known.deleted && isUnreachable(thrown)) return known;
      throw thrown;
    });
  }

  #read(id: string): Promise<Tenant | undefined> {
    const { store, config, lookups } = this.#parts;
    const isLatest = (): boolean => this.#reading.get(id) === reading;
    const read = async (): Promise<Tenant | undefined> => {
      const record = await lookups.run(() => store.tenants.find(id));
      const versions = record ? await store.reads.active(record) : [];
      const uid = record?.uid ?? ((await hasModulesDir(config, id)) ? folderUid(id) : undefined);
      if (!isLatest()) return this.#find(id);
      const tenant = this.#adopt(id, uid, record ?? NO_RECORD);
      tenant?.serve(record ?? NO_RECORD, versions);
      return tenant;
    };
    const reading: Promise<Tenant | undefined> = read().finally(() => isLatest() && this.#reading.delete(id));
    this.#reading.set(id, reading);
    return reading;
  }

  #adopt(id: string, uid: string | undefined, state: TenantState): Tenant | undefined {
    const known = this.#tenants.peek(id);
    if (known && known.uid !== uid) {
      // A tenant that only had a folder, and now gets a record, is not deleted: its requests go on.
      if (known.uid === folderUid(id)) this.#tenants.delete(id);
      else void this.forget(known);
    }
    if (uid === undefined) return undefined;
    const tenant = known?.uid === uid ? known : new Tenant({ id, uid }, state, this.#parts, this.loaded);
    this.#tenants.set(id, tenant);
    tenant.isCurrent = true;
    return tenant;
  }
}
