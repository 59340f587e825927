import { randomUUID } from "node:crypto";
import type { TenantRef } from "../../invoke/target.ts";
import type { Database, Statement } from "../../store/index.ts";
import { recordChange } from "./changes.ts";

export interface TenantRecord extends TenantRef {
  createdMs: number;
  /** The keys of `[tenants]` that are set for it alone, as JSON. */
  limits: string;
  /** Grows with each change to its secrets. */
  secretsRevision: number;
}

const RECORDS = `SELECT id, uid, created_ms AS "createdMs", limits, secrets_revision AS "secretsRevision"
  FROM mik_tenants WHERE token_hash IS NOT NULL`;

/** The condition that a tenant has not been deleted since it was looked up. */
export function isAlive({ uid }: TenantRef): Statement<"no-tenant"> {
  return { sql: `${RECORDS} AND uid = $1`, values: [uid], orElse: "no-tenant" };
}

/** The tenants' records. Deleting one takes two steps, and its id is not free between them. */
export class TenantTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async find(id: string): Promise<TenantRecord | undefined> {
    return (await this.#database.read<TenantRecord>(`${RECORDS} AND id = $1`, [id]))[0];
  }

  async findByToken(tokenHash: string): Promise<TenantRecord | undefined> {
    return (await this.#database.read<TenantRecord>(`${RECORDS} AND token_hash = $1`, [tokenHash]))[0];
  }

  /** In the order of their ids. */
  list(after: string, limit: number): Promise<TenantRecord[]> {
    return this.#database.read(`${RECORDS} AND id > $1 ORDER BY id LIMIT $2`, [after, limit]);
  }

  async create(id: string, tokenHash: string): Promise<TenantRecord | "taken"> {
    const record = { id, uid: randomUUID(), createdMs: Date.now(), limits: "{}", secretsRevision: 0 };
    const sql = `INSERT INTO mik_tenants (id, uid, token_hash, created_ms) VALUES ($1, $2, $3, $4)
      ON CONFLICT (id) DO NOTHING RETURNING id`;
    const values = [id, record.uid, tokenHash, record.createdMs];
    const result = await this.#database.write([...recordChange(id), { sql, values, orElse: "taken" }]);
    return result === "taken" ? result : record;
  }

  /** False if the tenant has gone. */
  async setToken({ uid }: TenantRef, tokenHash: string): Promise<boolean> {
    const sql = "UPDATE mik_tenants SET token_hash = $2 WHERE uid = $1 AND token_hash IS NOT NULL RETURNING id";
    return (await this.#database.write([{ sql, values: [uid, tokenHash], orElse: "gone" }])) !== "gone";
  }

  /** False if the tenant has gone, or its limits have changed since it was read. */
  async setLimits(tenant: TenantRecord, limits: string): Promise<boolean> {
    const sql = "UPDATE mik_tenants SET limits = $3 WHERE uid = $1 AND limits = $2 AND token_hash IS NOT NULL";
    const update = { sql, values: [tenant.uid, tenant.limits, limits], orElse: "changed" };
    return (await this.#database.write([...recordChange(tenant.id), update])) !== "changed";
  }

  /** The first step of a deletion: revokes the tenant's token, and removes its scripts and secrets. */
  async beginDeletion(tenant: TenantRef): Promise<void> {
    const values = [tenant.uid];
    await this.#database.write([
      ...recordChange(tenant.id, tenant.uid),
      isAlive(tenant),
      { sql: "UPDATE mik_tenants SET token_hash = NULL WHERE uid = $1", values },
      { sql: "DELETE FROM mik_secrets WHERE tenant_uid = $1", values },
      { sql: "DELETE FROM mik_scripts WHERE tenant_uid = $1", values },
      { sql: "DELETE FROM mik_script_versions WHERE tenant_uid = $1", values },
    ]);
  }

  /** The tenants whose deletion has begun and not ended. */
  beingDeleted(): Promise<TenantRef[]> {
    return this.#database.read("SELECT id, uid FROM mik_tenants WHERE token_hash IS NULL");
  }

  /** The last step of a deletion: frees the id. */
  async finishDeletion({ uid }: TenantRef): Promise<void> {
    await this.#database.write([
      { sql: "DELETE FROM mik_tenants WHERE uid = $1 AND token_hash IS NULL", values: [uid] },
    ]);
  }
}
