import { existsSync } from "node:fs";
import type { Config } from "../config/index.ts";
import { lazy } from "../core/lazy.ts";
import type { Guests } from "../guests.ts";
import type { CallOverHttp } from "../http/routes/guests.ts";
import type { TenantRef } from "../invoke/target.ts";
import { embeddedFile, isOutage, openEmbedded, openShared } from "../store/index.ts";
import { KEY_VARIABLE, Keyring } from "../store/keyring.ts";
import type { Log } from "../telemetry/log.ts";
import type { DeletionHook } from "./deletion.ts";
import type { TenantHttp } from "./mount.ts";
import { startTenantService, type TenantService } from "./service.ts";
import { TENANTS_FORMAT } from "./store/format.ts";

export type { DeletionHook };

export interface TenantsOptions {
  config: Config;
  log: Log;
  guests: Guests;
  call: CallOverHttp;
  /** One for each feature that stores something for tenants. */
  deletionHooks: DeletionHook[];
}

export interface Tenants extends TenantHttp {
  /** Always reads the store, so that a replaced token stops working on every gateway at once. */
  findByToken(tokenHash: string): Promise<TenantRef | undefined>;
  /** Starts the service if it has not started yet. */
  service(): Promise<TenantService>;
  /** False while their store does not answer. */
  isHealthy(): boolean;
  close(): Promise<void>;
}

/**
 * Opens the tenants' store. It reads no tenant, so start-up does not depend on their number, and without a store it
 * starts nothing. Rejects if the data cannot be read, but not if the store is only unreachable or busy.
 */
export async function openTenants(options: TenantsOptions): Promise<Tenants> {
  const { config, log, guests } = options;
  const keyring = new Keyring(config.environment[KEY_VARIABLE]);
  const shared = await openShared(config, TENANTS_FORMAT);
  const database = shared ?? openEmbedded(config, TENANTS_FORMAT);
  let service: TenantService | undefined;
  const { get: load, peek } = lazy(async () => {
    service = await startTenantService(database, keyring, options);
    guests.background.tenantsChanged();
    return service;
  });

  guests.owners.find = (id) =>
    service ? service.directory.find(id) : load().then(({ directory }) => directory.find(id));

  const hasFile = (): boolean => existsSync(embeddedFile(config, TENANTS_FORMAT));
  guests.tenantLink.service = load;
  guests.tenantLink.exist = () => {
    // Another gateway on this data folder may have made the first tenant, whose runs are this one's to attempt.
    if (!service && hasFile()) load().catch((thrown: Error) => log.debug("%s", thrown.message));
    return service?.hasSeenTenants() ?? false;
  };

  async function close(): Promise<void> {
    await (await peek())?.close();
    await database.close();
  }

  /** A cluster's other tables are made now too, so that a role that may not make them is reported at the start. */
  async function verify(): Promise<void> {
    await database.verify();
    if (shared) await Promise.all([guests.kv.verify(), (await load()).usage.verify()]);
  }

  if (shared || hasFile()) {
    await verify().catch(async (thrown) => {
      if (isOutage(thrown)) return;
      await close();
      throw thrown;
    });
    const { deletion, secrets } = await load();
    for (const chore of [deletion.resume(), secrets.checkKeys(log)]) {
      chore.catch((thrown: Error) => log.debug("%s", thrown.message));
    }
  }
  return {
    mount: async (exchange, path) => (service ?? (await load())).http.mount(exchange, path),
    admit: async (exchange, id, serve) => (service ?? (await load())).http.admit(exchange, id, serve),
    callScript: async (exchange, asked) => (service ?? (await load())).http.callScript(exchange, asked),
    async findByToken(tokenHash) {
      const { lookups, store } = await load();
      return lookups.run(() => store.tenants.findByToken(tokenHash));
    },
    service: load,
    isHealthy: () => !service?.lookups.outage,
    close,
  };
}
