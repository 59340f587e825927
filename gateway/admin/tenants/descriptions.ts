/** What a tenant's own guests, and those of the platform that it may use, say about themselves. */
import { LRUCache } from "lru-cache";
import type { DescribedGuest } from "../../compile/openapi/describe.ts";
import type { OpenApiDocument } from "../../compile/openapi/document.ts";
import { readScriptDescription } from "../../compile/openapi/read.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { VersionRecord } from "../../tenants/store/scripts.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import { Descriptions } from "../discovery.ts";

/** They are read on the HTTP thread, so scripts beyond this much description count as having none. */
const MAX_DESCRIBED_CHARS = 256 * 1024;
const MAX_KEPT_BYTES = 16 * 1024 * 1024;

/** Parses a script's description. It is untrusted, so any failure only leaves that script undescribed. */
function read(name: string, json: string): OpenApiDocument | undefined {
  try {
    const document = readScriptDescription(name, json);
    return JSON.stringify(document).length > MAX_DESCRIBED_CHARS ? undefined : document;
  } catch {
    return undefined;
  }
}

/** What a tenant may use. Each member stays the same object for as long as it has not changed. */
export interface Usable {
  /** By name. */
  modules: DescribedGuest[];
  /** The platform's script for each hook, by the hook's name. */
  hooks: [name: string, script: DescribedGuest | undefined][];
}

export class TenantDescriptions {
  readonly #service: TenantService;
  readonly #ownModules = new WeakMap<Tenant, Descriptions>();
  /** Only the guests that some tenant may use, so that no tenant makes the gateway load another. */
  readonly #platform: Descriptions;

  constructor(service: TenantService) {
    const { config, guests } = service;
    this.#service = service;
    const opened = () => [
      ...[...guests.modules.all(), ...guests.upstreams.all()].filter(({ settings }) => settings.tenants.length > 0),
      ...guests.scripts.all().filter(({ name }) => name in config.hooks),
    ];
    this.#platform = new Descriptions(opened, guests.invoker, config);
  }

  /** The same array for as long as nothing has changed. */
  async ownModules(tenant: Tenant): Promise<DescribedGuest[]> {
    await tenant.modules.list();
    const known = this.#ownModules.get(tenant);
    const { guests, config } = this.#service;
    const descriptions = known ?? new Descriptions(() => tenant.modules.all(), guests.invoker, config);
    this.#ownModules.set(tenant, descriptions);
    return descriptions.read();
  }

  /** Asks the tenant what each name leads to, so that this shows exactly what `host.call` reaches. */
  async usable(tenant: Tenant): Promise<Usable> {
    const [own, platform] = await Promise.all([this.ownModules(tenant), this.#platform.read()]);
    const modules = [...own];
    for (const guest of platform.filter(({ kind }) => kind !== "script")) {
      if ((await tenant.findModule(guest.name))?.tenant === null) modules.push(guest);
    }
    const scriptOf = (hook: string) => platform.find(({ kind, name }) => kind === "script" && name === hook);
    const hookNames = Object.keys(this.#service.config.hooks).sort();
    return {
      modules: modules.sort((a, b) => (a.name < b.name ? -1 : 1)),
      hooks: hookNames.map((name) => [name, scriptOf(name)]),
    };
  }

  /** Uses the descriptions stored at upload, so no script runs. */
  async scripts(tenant: Tenant, records: VersionRecord[]): Promise<DescribedGuest[]> {
    const described: DescribedGuest[] = [];
    let chars = 0;
    for (const { name, uid } of records) {
      const json = chars > MAX_DESCRIBED_CHARS ? "" : await this.#service.store.reads.description(uid);
      const parsed = json === "" ? undefined : read(name, json);
      chars += Math.max(json.length, JSON.stringify(parsed ?? "").length);
      const document = chars > MAX_DESCRIBED_CHARS ? undefined : parsed;
      described.push({ kind: "script", name, tenant: tenant.id, public: tenant.hasUrl(name), scopes: [], document });
    }
    return described;
  }
}

interface KeptView {
  sources: unknown[];
  bytes: Promise<Uint8Array>;
}

/** Keeps one rendered answer for each tenant, for as long as what it was made from is the same. */
export class ViewCache {
  readonly #views = new LRUCache<Tenant, KeptView>({ maxSize: MAX_KEPT_BYTES });

  get(tenant: Tenant, sources: unknown[], render: () => string | Promise<string>): Promise<Uint8Array> {
    const known = this.#views.get(tenant);
    const isSame = known?.sources.length === sources.length && known.sources.every((each, at) => each === sources[at]);
    if (isSame) return known.bytes;

    const bytes = (async () => Buffer.from(await render()))();
    this.#views.set(tenant, { sources, bytes }, { size: 1 });
    const isLatest = (): boolean => this.#views.peek(tenant)?.bytes === bytes;
    bytes.then(
      // One that is larger than the cache is kept too, or it would be rendered for every request.
      ({ length }) =>
        isLatest() && this.#views.set(tenant, { sources, bytes }, { size: Math.min(length, MAX_KEPT_BYTES) }),
      () => isLatest() && this.#views.delete(tenant),
    );
    return bytes;
  }
}
