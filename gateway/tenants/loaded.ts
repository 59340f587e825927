import { LRUCache } from "lru-cache";
import { COMPILER, type Compiled } from "../compile/upload/script.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { toGuest } from "../invoke/catalog/entry.ts";
import type { Target, Version } from "../invoke/target.ts";
import { StoreError } from "../store/index.ts";
import type { Deployment } from "./deployment.ts";
import type { TenantParts } from "./service.ts";
import type { Tenant } from "./tenant.ts";

const MAX_LOADED = 2000;
const MAX_LOADED_CHARS = 32 * 1024 * 1024;

/** A cache of tenants' compiled scripts, each with its tenant's secrets. A miss costs a read of the store for each. */
export class LoadedScripts {
  readonly #parts: TenantParts;
  readonly #versions: LRUCache<Deployment, Version>;
  readonly #loading = new Map<Deployment, Promise<Version | Fault | undefined>>();

  constructor(parts: TenantParts) {
    this.#parts = parts;
    this.#versions = new LRUCache({
      max: MAX_LOADED,
      maxSize: MAX_LOADED_CHARS,
      dispose: ({ guest }) => parts.guests.pools.script.forget(guest),
    });
  }

  get(deployment: Deployment): Version | undefined {
    return this.#versions.get(deployment);
  }

  /** Undefined if the store no longer has that version. */
  load(deployment: Deployment, tenant: Tenant): Promise<Version | Fault | undefined> {
    const loading =
      this.#loading.get(deployment) ?? this.#load(deployment, tenant).finally(() => this.#loading.delete(deployment));
    this.#loading.set(deployment, loading);
    return loading;
  }

  /** Calls in flight run to their end. */
  drop(deployment: Deployment): void {
    this.#versions.delete(deployment);
  }

  toVersion({ code, sourceMap }: Compiled, target: Target, secrets: Record<string, string> = {}): Version {
    const guest = { ...toGuest(target, { source: code }, this.#parts.config), secrets };
    return { guest, streams: undefined, sourceMap };
  }

  async #load(deployment: Deployment, tenant: Tenant): Promise<Version | Fault | undefined> {
    const { uid, target } = deployment;
    const [stored, secrets] = await Promise.all([this.#parts.store.reads.compiled(uid), tenant.readSecrets()]);
    if (isFault(secrets)) {
      tenant.hear({ level: "error", script: target.name, message: secrets.detail });
      return secrets;
    }
    const compiled = stored && stored.compiler !== COMPILER ? await this.#recompile(uid, target, tenant) : stored;
    if (!compiled || isFault(compiled)) return compiled;
    const version = this.toVersion(compiled, target, secrets.values);
    const texts = [compiled.code, compiled.sourceMap, ...Object.values(secrets.values)];
    const size = texts.reduce((sum, { length }) => sum + length, 0);
    this.#versions.set(deployment, version, { size: Math.min(size, MAX_LOADED_CHARS) });
    if (deployment.isRetired) this.drop(deployment);
    return version;
  }

  async #recompile(uid: string, { name, owner }: Target, tenant: Tenant): Promise<Compiled | Fault | undefined> {
    const { store, log } = this.#parts;
    const source = await store.reads.source(uid);
    if (source === undefined) return undefined;
    const compiled = await tenant.compile({ name, source });
    if (isFault(compiled)) {
      if (compiled.code !== "INVALID_SCRIPT") return compiled;
      owner?.hear({ level: "error", script: name, message: `The script no longer compiles: ${compiled.detail}` });
      return { code: "SCRIPT_ERROR", detail: "The script does not compile." };
    }
    // It can serve even if the new compiled form cannot be stored.
    await store.writes.recompiled(uid, compiled).catch((thrown) => {
      if (!(thrown instanceof StoreError)) throw thrown;
      log.warn("%s", thrown.message);
    });
    return compiled;
  }
}
