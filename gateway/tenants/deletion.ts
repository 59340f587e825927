import { readdir } from "node:fs/promises";
import { LRUCache } from "lru-cache";
import type { Config } from "../config/index.ts";
import type { Fault } from "../core/fault.ts";
import type { TenantRef } from "../invoke/target.ts";
import type { Directory } from "./directory.ts";
import { setModulesAside } from "./modules.ts";
import type { TenantParts } from "./service.ts";

/** Removes what a feature stores for a deleted tenant. It may be called again for the same tenant, after a failure. */
export type DeletionHook = (tenant: TenantRef) => Promise<void>;

const UNFINISHED: Fault = {
  code: "UNAVAILABLE",
  detail: "The tenant no longer serves, but not all of its data could be removed. Its id is not free until it is.",
  retryAfterSecs: 1,
};

/** Far longer than a gateway takes to hear of another's change. */
const JUST_NOW_MS = 10_000;

/** Whether a gateway that shares this folder has just set a tenant's modules aside. A folder there now is a new one. */
async function wasJustSetAside({ server, cluster }: Config, id: string): Promise<boolean> {
  const names = cluster?.database_url_env ? [] : await readdir(server.user_modules).catch(() => []);
  const prefix = `.deleted-${id}-`;
  return names.some(
    (name) => name.startsWith(prefix) && Math.abs(Date.now() - Number(name.slice(prefix.length))) < JUST_NOW_MS,
  );
}

/** Deletes tenants. An id is free only once every hook has run, so even after a crash a new tenant inherits no data. */
export class Deletion {
  readonly #hooks: DeletionHook[];
  readonly #parts: TenantParts;
  readonly #directory: Directory;
  /** The uids that this gateway deleted itself. It has moved their modules already when it polls the change. */
  readonly #own = new LRUCache<string, true>({ max: 1000 });

  constructor(parts: TenantParts, directory: Directory, hooks: DeletionHook[]) {
    this.#hooks = hooks;
    this.#parts = parts;
    this.#directory = directory;
  }

  async delete(tenant: TenantRef): Promise<Fault | undefined> {
    const stuck = await this.#setModulesAside(tenant);
    if (stuck) return stuck;
    this.#own.set(tenant.uid, true);
    await this.#parts.store.tenants.beginDeletion(tenant);
    await this.#directory.forget(tenant);
    return this.#finish(tenant);
  }

  /** Applies a deletion that was found by polling. */
  async onDeletedElsewhere(tenant: TenantRef): Promise<void> {
    const isMoved = this.#own.has(tenant.uid) || (await wasJustSetAside(this.#parts.config, tenant.id));
    if (!isMoved) await this.#setModulesAside(tenant);
    await this.#directory.forget(tenant);
  }

  /** Finishes the deletions that were cut short: of one id, or of all. False if there were none. */
  async resume(id?: string): Promise<Fault | boolean> {
    const beingDeleted = (await this.#parts.store.tenants.beingDeleted()).filter(
      (tenant) => (id ?? tenant.id) === tenant.id,
    );
    const faults = await Promise.all(beingDeleted.map((tenant) => this.#finish(tenant)));
    return faults.find(Boolean) ?? beingDeleted.length > 0;
  }

  async #finish(tenant: TenantRef): Promise<Fault | undefined> {
    const results = await Promise.allSettled(this.#hooks.map(async (hook) => hook(tenant)));
    const failure = results.find((result) => result.status === "rejected");
    if (!failure) return void (await this.#parts.store.tenants.finishDeletion(tenant));
    this.#parts.log.error({ tenant: tenant.id }, "Cannot remove a deleted tenant's data: %s", failure.reason);
    return UNFINISHED;
  }

  async #setModulesAside({ id }: TenantRef): Promise<Fault | undefined> {
    try {
      return void (await setModulesAside(this.#parts.config, id));
    } catch (thrown) {
      const { code, message } = thrown as NodeJS.ErrnoException;
      if (code === "ENOENT") return undefined;
      this.#parts.log.error({ tenant: id }, "Cannot set a deleted tenant's modules aside: %s", message);
      return { code: "CONFLICT", detail: `The tenant's folder of modules cannot be moved (${code}). Remove it first.` };
    }
  }
}
