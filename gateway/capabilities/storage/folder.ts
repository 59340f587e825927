import { createHmac, randomUUID, timingSafeEqual } from "node:crypto";
import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Summary } from "../../../sdk/capabilities/storage.ts";
import type { HostObject } from "../services/interfaces.ts";
import type { Definition } from "../services/messages.ts";
import type { Ask } from "../services/service.ts";
import type { Download } from "./backend.ts";
import { checkSize, type StorageBackend, toUrlPath } from "./backend.ts";
import { FolderIndex, type IndexEntry } from "./folder-index.ts";

/** The embedded store. A body is on disk, in a new file, before the index names it, so no reader sees half of one. */
export class FolderStore implements StorageBackend {
  readonly #definition: Definition;
  #index!: FolderIndex;

  constructor(definition: Definition) {
    this.#definition = definition;
  }

  async prepare(): Promise<void> {
    await mkdir(this.#definition.dataDir, { recursive: true, mode: 0o700 });
    this.#index = new FolderIndex(join(this.#definition.dataDir, "index.sqlite"));
  }

  async check(): Promise<void> {}

  async close(): Promise<void> {
    this.#index?.close();
  }

  async put(_: Ask, key: string, body: Uint8Array, contentType: string): Promise<void> {
    const entry = { key, file: randomUUID(), contentType, sizeBytes: body.length, modifiedAt: Date.now() };
    let unused: IndexEntry | undefined = entry;
    try {
      await mkdir(dirname(this.#pathOf(entry)), { recursive: true });
      await writeFile(this.#pathOf(entry), body, { flush: true });
      unused = this.#index.put(entry);
    } finally {
      await this.#discard(unused);
    }
  }

  async get(ask: Ask, key: string): Promise<HostObject | undefined> {
    const entry = this.#index.find(key);
    if (!entry) return undefined;
    const { file, contentType, ...summary } = entry;
    checkSize(summary.sizeBytes, this.#definition.maxObjectBytes);
    try {
      return { summary, contentType, body: await readFile(this.#pathOf(entry)) };
    } catch (error) {
      const wasReplaced = this.#index.find(key)?.file !== file;
      if (wasReplaced) return this.get(ask, key);
      throw error;
    }
  }

  async list(_: Ask, prefix: string, after: string, limit: number): Promise<Summary[]> {
    return this.#index.list(prefix, after, limit);
  }

  delete(_: Ask, key: string): Promise<void> {
    return this.#discard(this.#index.remove(key));
  }

  async presign({ origin }: Ask, key: string, seconds: number): Promise<string> {
    const expires = String(Math.ceil(Date.now() / 1000) + seconds);
    const path = `/storage/${this.#definition.name}/${toUrlPath(key)}`;
    return `${origin.replace(/\/$/, "")}${path}?expires=${expires}&signature=${this.#sign(key, expires)}`;
  }

  redeem(key: string, expires: string, signature: string): Download {
    const given = Buffer.from(signature);
    const expected = Buffer.from(this.#sign(key, expires));
    const isSigned = given.length === expected.length && timingSafeEqual(given, expected);
    if (!isSigned || Number(expires) * 1000 <= Date.now()) return "refused";
    const entry = this.#index.find(key);
    return entry ? { ...entry, file: this.#pathOf(entry) } : "absent";
  }

  #sign(key: string, expires: string): string {
    const signed = JSON.stringify([key, expires]);
    return `v1.${createHmac("sha256", this.#index.signingKey).update(signed).digest("base64url")}`;
  }

  #pathOf({ file }: IndexEntry): string {
    return join(this.#definition.dataDir, "objects", file.slice(0, 2), file);
  }

  async #discard(entry: IndexEntry | undefined): Promise<void> {
    if (entry) await rm(this.#pathOf(entry), { force: true });
  }
}
