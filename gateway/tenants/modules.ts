import { rename, stat } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import type { Entry } from "../invoke/catalog/entry.ts";
import type { Folder } from "../invoke/catalog/folder.ts";

/** Thousands of folders cannot be watched, so each is listed again when it is used, at most this often. */
const RELIST_MS = 1000;

export function modulesDir(config: Config, id: string): string {
  return join(config.server.user_modules, id);
}

export function hasModulesDir(config: Config, id: string): Promise<boolean> {
  return stat(modulesDir(config, id)).then(
    (stats) => stats.isDirectory(),
    () => false,
  );
}

/** Renames a deleted tenant's folder of modules to a name that is not a valid id. The operator removes it. */
export async function setModulesAside(config: Config, id: string): Promise<void> {
  if (!(await hasModulesDir(config, id))) return;
  await rename(modulesDir(config, id), modulesDir(config, `.deleted-${id}-${Date.now()}`));
}

/** The modules that the operator has placed for one tenant. Nothing is read or compiled before one is asked for. */
export class TenantModules {
  readonly #folder: Folder;
  #listing: Promise<void> | undefined;
  #listedAt = Number.NEGATIVE_INFINITY;

  constructor(folder: Folder) {
    this.#folder = folder;
  }

  async find(name: string): Promise<Entry | undefined> {
    await this.list();
    return this.#folder.get(name);
  }

  /** As of the last `list`. */
  all(): Entry[] {
    return this.#folder.all();
  }

  list(): Promise<void> | undefined {
    if (now() - this.#listedAt > RELIST_MS) {
      this.#listedAt = now();
      this.#listing = this.#folder.list();
    }
    return this.#listing;
  }

  close(): void {
    this.#listedAt = Number.POSITIVE_INFINITY;
    this.#folder.close();
  }
}
