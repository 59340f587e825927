import { dirname, sep } from "node:path";
import {
  type BuildOptions,
  type BuildResult,
  buildModules,
  listModuleSources,
  modulesOf,
} from "../../compile/module/index.ts";
import type { Config } from "../../config/index.ts";
import { type Fingerprint, fingerprint, isSame } from "../../core/fingerprint.ts";
import type { Watched } from "../../invoke/catalog/watch.ts";

function pathsToFollow({ inputs, diagnostics }: BuildResult): string[] {
  // A folder changes when a missing import appears in it.
  const folders = diagnostics.map(({ file }) => dirname(file));
  return [...inputs.filter((input) => !input.includes(`${sep}node_modules${sep}`)), ...folders];
}

/** Keeps a folder's components in step with their sources. The gateway notices the new files by itself. */
export class ModuleBuilder implements Watched {
  readonly #config: Config;
  readonly #onProgress: BuildOptions["onProgress"];
  readonly #onBuilt: () => Promise<void>;
  #seen = new Map<string, Fingerprint>();

  constructor(config: Config, onProgress: BuildOptions["onProgress"], onBuilt: () => Promise<void>) {
    this.#config = config;
    this.#onProgress = onProgress;
    this.#onBuilt = onBuilt;
  }

  watchedDirs(): string[] {
    return [
      this.#config.server.modules,
      ...[...this.#seen.values()].flatMap((files) => [...files.keys()].map(dirname)),
    ];
  }

  /** Files are fingerprinted before they are read, so a change during a build shows at the next refresh. */
  async refresh(): Promise<void> {
    const modulesDir = this.#config.server.modules;
    const sources = await listModuleSources(modulesDir);
    const current = new Map<string, Fingerprint>();
    const names: string[] = [];
    for (const { name, entries } of sources) {
      const seen = this.#seen.get(name) ?? new Map();
      const files = await fingerprint([...entries, ...seen.keys()]);
      current.set(name, files);
      if (!isSame(files, seen)) names.push(name);
    }
    this.#seen = current;
    if (names.length === 0) return;

    for (const result of await buildModules({ ...modulesOf(this.#config), names, onProgress: this.#onProgress })) {
      const entries = sources.find(({ name }) => name === result.name)?.entries ?? [];
      current.set(result.name, await fingerprint([...entries, ...pathsToFollow(result)], current.get(result.name)));
    }
    await this.#onBuilt();
  }
}
