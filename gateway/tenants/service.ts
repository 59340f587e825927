import type { Endpoint } from "../admin/endpoint.ts";
import { UploadCompiler } from "../compile/upload/compiler.ts";
import type { Mount } from "../http/router.ts";
import type { Database } from "../store/index.ts";
import { Deletion } from "./deletion.ts";
import { Directory } from "./directory.ts";
import type { TenantsOptions } from "./index.ts";
import { TenantLogs } from "./logs.ts";
import { Lookups } from "./lookups.ts";
import { tenantMount } from "./mount.ts";
import type { TenantRef } from "./names.ts";
import type { Parts } from "./parts.ts";
import { Follower } from "./poller.ts";
import { tenantStore } from "./store/index.ts";

/** The parts of tenancy, wired together. */
export class TenantService {
  readonly mount: Mount;
  readonly follower: Follower;
  readonly deletion: Deletion;
  readonly #parts: Parts;
  readonly #directory: Directory;

  constructor(database: Database, { config, log, guests, call, deletionHooks }: TenantsOptions) {
    const store = tenantStore(database);
    this.#parts = {
      config,
      log,
      guests,
      store,
      compiler: new UploadCompiler(),
      logs: new TenantLogs(),
      lookups: new Lookups(),
    };
    this.#directory = new Directory(this.#parts);
    this.deletion = new Deletion(this.#parts, this.#directory, deletionHooks);
    this.follower = new Follower(this.#parts, this.#directory, this.deletion);
    this.mount = tenantMount(this.#parts, this.#directory, call);
  }

  /** Always from the store, so that a token ends on every gateway at once. */
  findByToken(tokenHash: string): Promise<TenantRef | undefined> {
    const { lookups, store } = this.#parts;
    return lookups.run(() => store.tenants.findByToken(tokenHash));
  }

  async endpoints(): Promise<Endpoint[]> {
    const { allEndpoints } = await import("../admin/tenants/index.ts");
    return allEndpoints({ ...this.#parts, directory: this.#directory, deletion: this.deletion });
  }

  close(): void {
    this.follower.stop();
    this.#parts.compiler.close();
    this.#directory.close();
  }
}
