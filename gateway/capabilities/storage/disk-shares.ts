import { statfs } from "node:fs/promises";
import { LRUCache } from "lru-cache";
import { storageError } from "../services/service.ts";

export interface Usage {
  files: number;
  bytes: number;
}

/** About what an object takes apart from its body: the rest of its last block, and its row in the index. */
const FILE_BYTES = 4096;
const MAX_KNOWN_TENANTS = 10_000;
/** How often a tenant's usage is counted again, since another gateway may be writing to the same folder. */
const RECOUNT_MS = 60_000;

/** Keeps a tenant from filling the embedded store's disk: it may hold as many bytes and files as are still free. */
export class DiskShares {
  readonly #folder: string;
  readonly #usages: LRUCache<string, Usage>;

  constructor(folder: string, countUsage: (tenant: string) => Usage) {
    this.#folder = folder;
    this.#usages = new LRUCache({ max: MAX_KNOWN_TENANTS, ttl: RECOUNT_MS, memoMethod: countUsage });
  }

  /** Counts an object that is about to be written, or refuses it. */
  async take(tenant: string, sizeBytes: number): Promise<void> {
    const disk = await statfs(this.#folder);
    const usage = this.#usages.memo(tenant);
    const [files, bytes] = [usage.files + 1, usage.bytes + sizeBytes];
    // A file system that reports no total has no such limit.
    const lacksBytes = disk.blocks > 0 && bytes + files * FILE_BYTES > disk.bavail * disk.bsize - sizeBytes;
    const lacksFiles = disk.files > 0 && files > disk.ffree;
    if (lacksBytes || lacksFiles) throw storageError("This tenant has used its share of the disk. Delete some objects");
    Object.assign(usage, { files, bytes });
  }

  release(tenant: string, sizeBytes: number): void {
    const usage = this.#usages.peek(tenant);
    if (usage) Object.assign(usage, { files: usage.files - 1, bytes: usage.bytes - sizeBytes });
  }
}
