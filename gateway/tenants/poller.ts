import { StoreError } from "../store/index.ts";
import type { Deletion } from "./deletion.ts";
import type { Directory } from "./directory.ts";
import type { Parts } from "./parts.ts";

const POLL_MS = 200;

/** Tells this gateway of what others have changed in the store. While the store is away, what is known stays. */
export class Follower {
  readonly #parts: Parts;
  readonly #directory: Directory;
  readonly #deletion: Deletion;
  #starting: Promise<void> | undefined;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(parts: Parts, directory: Directory, deletion: Deletion) {
    this.#parts = parts;
    this.#directory = directory;
    this.#deletion = deletion;
  }

  get reachable(): boolean {
    return !this.#parts.lookups.outage;
  }

  /** Resolves after the first look. Never rejects. */
  start(): Promise<void> {
    this.#starting ??= this.#poll();
    return this.#starting;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  async #poll(): Promise<void> {
    const { log, lookups } = this.#parts;
    try {
      await this.#catchUp();
      if (!this.reachable) log.info("The tenants' store is back");
      lookups.outage = undefined;
    } catch (thrown) {
      if (this.reachable && !this.#stopped)
        log.error("%s", thrown instanceof StoreError ? thrown.message : (thrown as Error).stack);
      lookups.outage = thrown as Error;
    }
    if (!this.#stopped) this.#timer = setTimeout(() => this.#poll(), POLL_MS).unref();
  }

  async #catchUp(): Promise<void> {
    const changes = await this.#parts.store.changes.next();
    if (changes === "unknown") return this.#directory.allChanged();
    for (const { tenant } of changes) this.#directory.changed(tenant);
    for (const { tenant, deletedUid } of changes) {
      if (deletedUid) void this.#deletion.heardOf({ id: tenant, uid: deletedUid });
    }
  }
}
