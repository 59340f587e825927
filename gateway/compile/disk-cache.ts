import { randomUUID, subtle } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, stat, utimes, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { LRUCache } from "lru-cache";

/** An entry is this line, the SHA-256 of its contents in hex, and the contents. */
const FORMAT = "mik component cache 1\n";
const HEADER_BYTES = FORMAT.length + 64;

const MAX_DISK_BYTES = 1024 ** 3;
const MAX_UNSAVED_BYTES = 512 * 1024 ** 2;

/** Hashes off the calling thread, since components run to tens of megabytes. */
export async function sha256(bytes: Uint8Array): Promise<string> {
  return Buffer.from(await subtle.digest("SHA-256", bytes)).toString("hex");
}

/** Bytes by key, in a folder that several gateways may share. An entry that cannot be written stays in memory. */
export class DiskCache {
  readonly #dir: string;
  readonly #maxBytes: number;
  readonly #unsaved = new LRUCache<string, Uint8Array>({
    maxSize: MAX_UNSAVED_BYTES,
    sizeCalculation: (contents) => contents.length,
  });

  constructor(dir: string, maxBytes = MAX_DISK_BYTES) {
    this.#dir = dir;
    this.#maxBytes = maxBytes;
  }

  /** Does not look for damage; `read` does. */
  async has(key: string): Promise<boolean> {
    return this.#unsaved.has(key) || (await ifPossible(stat(join(this.#dir, key)))) !== undefined;
  }

  /** Undefined when the entry is missing or damaged. */
  async read(key: string): Promise<Uint8Array | undefined> {
    const unsaved = this.#unsaved.get(key);
    if (unsaved) return unsaved;
    const file = join(this.#dir, key);
    const entry = await ifPossible(readFile(file));
    if (!entry) return undefined;
    const contents = entry.subarray(HEADER_BYTES);
    if (entry.toString("latin1", 0, HEADER_BYTES) !== FORMAT + (await sha256(contents))) return undefined;
    await ifPossible(utimes(file, new Date(), new Date()));
    return contents;
  }

  async write(key: string, contents: Uint8Array): Promise<void> {
    const draft = join(this.#dir, `${key}.${randomUUID()}.tmp`);
    const save = async (): Promise<true> => {
      await mkdir(this.#dir, { recursive: true });
      await writeFile(draft, [FORMAT, await sha256(contents), contents]);
      await rename(draft, join(this.#dir, key));
      return true;
    };
    if (await ifPossible(save())) return this.#prune(key);
    this.#unsaved.set(key, contents);
    await ifPossible(rm(draft));
  }

  /** Removes the least recently used files, including temporary ones that a killed gateway left. */
  async #prune(keep: string): Promise<void> {
    const files = [];
    for (const name of (await ifPossible(readdir(this.#dir))) ?? []) {
      const stats = await ifPossible(stat(join(this.#dir, name)));
      if (stats) files.push({ name, bytes: stats.size, usedAt: name === keep ? Number.MAX_VALUE : stats.mtimeMs });
    }
    let totalBytes = 0;
    for (const { name, bytes } of files.sort((a, b) => b.usedAt - a.usedAt)) {
      totalBytes += bytes;
      if (totalBytes > this.#maxBytes && name !== keep) await ifPossible(rm(join(this.#dir, name)));
    }
  }
}

/** The cache only saves time, so whatever the file system refuses counts as a miss. */
async function ifPossible<Value>(operation: Promise<Value>): Promise<Value | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (error instanceof Error && "syscall" in error) return undefined;
    throw error;
  }
}
