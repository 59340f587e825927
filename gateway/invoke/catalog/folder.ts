import { readdir } from "node:fs/promises";
import { dirname, join } from "node:path";
import { Entry, type EntryParts } from "./entry.ts";

/** The modules or scripts in one folder, by name. */
export class Folder {
  readonly dir: string;
  readonly #parts: EntryParts;
  readonly #entries = new Map<string, Entry>();
  #listed = false;
  #listing: Promise<void> = Promise.resolve();

  constructor(dir: string, parts: EntryParts) {
    this.dir = dir;
    this.#parts = parts;
  }

  get(name: string): Entry | undefined {
    return this.#entries.get(name);
  }

  all(): Entry[] {
    return [...this.#entries.values()].sort((a, b) => a.name.localeCompare(b.name));
  }

  /** The folders in which a change may matter. */
  watchedDirs(): string[] {
    return [this.dir, ...this.all().flatMap((entry) => [...entry.watchedPaths].map(dirname))];
  }

  /** Brings the entries in line with the folder's listing, and starts the builds that are due. */
  list(): Promise<void> {
    this.#listing = this.#listing.then(() => this.#list());
    return this.#listing;
  }

  /** As `list`, and waits for the builds. */
  async refresh(): Promise<void> {
    await this.list();
    await Promise.all(this.all().map((entry) => entry.update()));
  }

  close(): void {
    for (const entry of this.#entries.values()) entry.discard();
    this.#entries.clear();
  }

  async #list(): Promise<void> {
    const files = await this.#files();
    if (!files) return;
    for (const [name, entry] of this.#entries) {
      if (files.has(name)) continue;
      this.#entries.delete(name);
      entry.discard();
      this.#announce("Removed", entry);
    }
    for (const [name, file] of files) {
      const entry = this.#entries.get(name) ?? this.#add(name, file);
      entry.file = file;
      void entry.update();
    }
    this.#listed = true;
  }

  #add(name: string, file: string): Entry {
    const entry = new Entry(name, file, this.#parts);
    this.#entries.set(name, entry);
    if (this.#listed) this.#announce("Added", entry);
    return entry;
  }

  #announce(change: string, { kind, name, tenant }: Entry): void {
    this.#parts.log.info({ [kind]: name, tenant: tenant ?? undefined }, `${change} the ${kind}`);
  }

  /** Of two files with one name, the later in sort order is served: `.ts` before `.js`. Undefined if unreadable. */
  async #files(): Promise<Map<string, string> | undefined> {
    try {
      const listing = await readdir(this.dir, { withFileTypes: true });
      const files = new Map<string, string>();
      for (const fileName of listing.flatMap((item) => (item.isDirectory() ? [] : item.name)).sort()) {
        const name = fileName.startsWith(".") ? undefined : this.#parts.source.nameOf(fileName);
        if (name) files.set(name, join(this.dir, fileName));
      }
      return files;
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === "ENOENT") return new Map();
      this.#parts.log.error("Cannot read a folder, so it is served as it last was: %s", message);
      return undefined;
    }
  }
}
