import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { toGuest } from "../invoke/catalog/entry.ts";
import type { Target, Version } from "../invoke/target.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { Database } from "../store/index.ts";

/** Raise it when a bundle made by an earlier release can no longer run. */
export const BUNDLE_FORMAT = 1;
const MAX_LOADED = 32;
/** How often a bundle in use has its `used_at` updated. An unused one is deleted only after several such periods. */
export const MARK_EVERY_MS = 10 * 60 * 1000;
export const UNUSED_AFTER_MS = 6 * MARK_EVERY_MS;

export const UNREADABLE: Fault = {
  code: "CONFLICT",
  detail: "The script version that the run began with cannot be read. Retry the run on the latest version.",
};

interface BundleState {
  /** When its `used_at` was last written, by the monotonic clock. */
  markedAt: number;
  marking?: Promise<unknown>;
}

/** A version as its bundle. That has only the code: settings and secrets are those of the gateway that runs it. */
export function serialise({ guest, sourceMap }: Version): string {
  return JSON.stringify({ code: guest.code, sourceMap });
}

const hashes = new WeakMap<Version, string>();

/** The hash of a version's bundle, by which a run is pinned to it. */
export function hashOf(version: Version): string {
  const hash = hashes.get(version) ?? createHash("sha256").update(serialise(version)).digest("hex");
  hashes.set(version, hash);
  return hash;
}

/** Stores the script versions that unfinished runs are pinned to, by the hash of their content. */
export class Bundles {
  readonly #database: Database;
  readonly #config: Config;
  #known = new WeakMap<Version, BundleState>();
  readonly #loaded: LRUCache<string, Version>;

  constructor(database: Database, config: Config, pool: Pool) {
    this.#database = database;
    this.#config = config;
    this.#loaded = new LRUCache({ max: MAX_LOADED, dispose: ({ guest }) => pool.forget(guest) });
  }

  /** The version with this hash, or the current one when there is none. */
  async open(target: Target, hash: string | null): Promise<Version | Fault> {
    const current = await target.open();
    if (hash === null || (!isFault(current) && hashOf(current) === hash)) return current;
    const key = `${hash} ${target.name}`;
    return this.#loaded.get(key) ?? this.#load(target, hash, key);
  }

  /** Gives the version's hash, once it is stored. */
  async keep(version: Version): Promise<string> {
    const hash = hashOf(version);
    const known = this.#known.get(version) ?? { markedAt: Number.NEGATIVE_INFINITY };
    this.#known.set(version, known);
    if (now() - known.markedAt < MARK_EVERY_MS) return hash;
    const sql =
      "INSERT INTO mik_bundles VALUES ($1, $2, $3, $4) ON CONFLICT (hash) DO UPDATE SET format = $2, used_at = $3";
    known.marking ??= this.#database
      .write([{ sql, values: [hash, BUNDLE_FORMAT, Date.now(), serialise(version)] }])
      .finally(() => {
        known.marking = undefined;
      });
    await known.marking;
    known.markedAt = now();
    return hash;
  }

  /** Deletes unused bundles. A failed run keeps its own, since it may be retried. */
  async collect(): Promise<void> {
    const unused = `FROM mik_bundles WHERE used_at < $1 AND hash NOT IN
      (SELECT version FROM mik_runs WHERE status IN ('queued', 'running', 'failed') AND version IS NOT NULL)
      AND NOT EXISTS (SELECT 1 FROM mik_runs WHERE status = 'waiting' AND version = hash)`;
    const values = [Date.now() - UNUSED_AFTER_MS];
    const found = await this.#database.read(`SELECT 1 ${unused} LIMIT 1`, values);
    if (found.length === 0) return;
    // After the clock has jumped ahead, that includes bundles in use, which must then be stored again.
    this.#known = new WeakMap();
    await this.#database.write([{ sql: `DELETE ${unused}`, values }]);
  }

  async #load(target: Target, hash: string, key: string): Promise<Version | Fault> {
    const sql = "SELECT bundle FROM mik_bundles WHERE hash = $1 AND format = $2";
    const [row] = await this.#database.read<{ bundle: string }>(sql, [hash, BUNDLE_FORMAT]);
    if (!row) return UNREADABLE;
    const { code, sourceMap } = JSON.parse(row.bundle);
    const version = this.#loaded.get(key) ?? { guest: toGuest(target, code, this.#config), streams: false, sourceMap };
    this.#loaded.set(key, version);
    return version;
  }
}
