import { now } from "../../core/clock.ts";
import type { Fault } from "../../core/fault.ts";
import type { Version } from "../../invoke/target.ts";
import type { Database } from "../../store/index.ts";
import { BUNDLE_FORMAT, hashOf, MARK_EVERY_MS, serialise, UNREADABLE, UNUSED_AFTER_MS } from "../bundles.ts";
import type { OfTenant, Run } from "../store/run.ts";
import { type Secrecy, UNSEALABLE } from "./secrecy.ts";

/** Nothing is stored for a run that has gone, as with its tenant. */
const KEEP = `INSERT INTO mik_tenant_bundles
  SELECT tenant_uid, $2, $3, $4, $5, $6, $7 FROM mik_tenant_runs WHERE id = $1
  ON CONFLICT (tenant_uid, hash) DO UPDATE SET format = $3, used_at = $4, bytes = $5, is_sealed = $6, bundle = $7
  RETURNING hash`;

const UNUSED = `FROM mik_tenant_bundles WHERE used_at < $1 AND NOT EXISTS (SELECT 1 FROM mik_tenant_runs r
  WHERE r.tenant_uid = mik_tenant_bundles.tenant_uid AND r.version = hash AND r.status <> 'completed')`;

/** Stores the versions that tenants' unfinished runs are pinned to. No two tenants share one, so each goes with its tenant. */
export class TenantBundles {
  readonly #database: Database;
  /** When each was stored, by the monotonic clock. */
  #markedAt = new WeakMap<Version, number>();

  constructor(database: Database) {
    this.#database = database;
  }

  /** Gives the version's hash, once it is stored. Code that has a secret written into it is stored sealed. */
  async keep(version: Version, run: Run, secrecy: Secrecy): Promise<string> {
    const hash = hashOf(version);
    if (now() - (this.#markedAt.get(version) ?? Number.NEGATIVE_INFINITY) < MARK_EVERY_MS) return hash;
    const json = serialise(version);
    const isSealed = secrecy.maskJson(json) !== json;
    const bundle = isSealed ? secrecy.seal(`bundle ${hash}`, json) : json;
    const values = [run.id, hash, BUNDLE_FORMAT, Date.now(), Buffer.byteLength(bundle), Number(isSealed), bundle];
    const [stored] = await this.#database.write([{ sql: KEEP, values }]);
    if (stored?.length) this.#markedAt.set(version, now());
    return hash;
  }

  /** The code that a run is pinned to. */
  async read(run: OfTenant<Run>, secrecy: Secrecy): Promise<{ source: string; sourceMap: string } | Fault> {
    const [row] = await this.#database.read<{ is_sealed: number; bundle: string }>(
      "SELECT is_sealed, bundle FROM mik_tenant_bundles WHERE tenant_uid = $1 AND hash = $2 AND format = $3",
      [run.tenant_uid, run.version, BUNDLE_FORMAT],
    );
    if (!row) return UNREADABLE;
    const json = row.is_sealed ? secrecy.open(`bundle ${run.version}`, row.bundle) : row.bundle;
    if (json === undefined) return UNSEALABLE;
    const { code, sourceMap } = JSON.parse(json);
    return { source: code.source, sourceMap };
  }

  /** Deletes unused bundles. A failed run keeps its own, since it may be retried. */
  async collect(): Promise<void> {
    const values = [Date.now() - UNUSED_AFTER_MS];
    if ((await this.#database.read(`SELECT 1 ${UNUSED} LIMIT 1`, values)).length === 0) return;
    // After the clock has jumped ahead, that includes bundles in use, which must then be stored again.
    this.#markedAt = new WeakMap();
    await this.#database.write([{ sql: `DELETE ${UNUSED}`, values }]);
  }
}
