import { dirname, join } from "node:path";
import { generate, usesSchema } from "../../codegen/index.ts";
import { listSchemaFiles } from "../../codegen/language/source.ts";
import { openProject, SCHEMA_DIR } from "../../codegen/project.ts";
import { configPath } from "../../config/inspect.ts";
import { type Fingerprint, fingerprint, isSame } from "../../core/fingerprint.ts";
import type { Watched } from "../../invoke/catalog/watch.ts";
import { showGenerated } from "../output.ts";

/** Runs `mik codegen` when a schema file or the settings have changed. The gateway notices the new files by itself. */
export class SchemaFollower implements Watched {
  readonly #source: string | undefined;
  readonly #root: string;
  #settings: string[];
  #dirs: string[] = [];
  #seen: Fingerprint = new Map();

  constructor(source: string | undefined) {
    this.#source = source;
    this.#settings = [configPath(source)];
    this.#root = dirname(configPath(source));
  }

  watchedDirs(): string[] {
    return this.#dirs;
  }

  /** Rejects once for each change that leaves a fault. Files are fingerprinted before they are read. */
  async refresh(): Promise<void> {
    const { files, dirs } = listSchemaFiles(join(this.#root, SCHEMA_DIR));
    this.#dirs = dirs;
    const current = await fingerprint([...files, ...this.#settings]);
    if (isSame(current, this.#seen)) return;
    this.#seen = current;
    if (!usesSchema(this.#root)) return;
    const project = await openProject(this.#source);
    this.#settings = project.inputs;
    this.#seen = await fingerprint([...files, ...project.inputs], current);
    showGenerated(generate(project));
  }
}
