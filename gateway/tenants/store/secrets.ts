import type { TenantRef } from "../../invoke/target.ts";
import { type Database, placeholders, type Statement } from "../../store/index.ts";
import type { SealedSecret } from "../../store/keyring.ts";
import { recordChange } from "./changes.ts";
import { isAlive } from "./tenants.ts";

const SEALED = 'SELECT tenant_uid AS "tenantUid", name, key_id AS "keyId", sealed FROM mik_secrets';
const SECRET = "tenant_uid = $1 AND name = $2";

/** One seek for each key in use, where a scan would grow with the tenants. */
const KEY_IDS = `WITH RECURSIVE ids (id) AS (
    SELECT min(key_id) FROM mik_secrets
    UNION ALL SELECT (SELECT min(key_id) FROM mik_secrets WHERE key_id > ids.id) FROM ids WHERE id IS NOT NULL)
  SELECT id FROM ids WHERE id IS NOT NULL`;

/** The statements that begin a change, by which every gateway learns to load the tenant's scripts again. */
function recordRevision(tenant: TenantRef): Statement<"no-tenant">[] {
  const sql = "UPDATE mik_tenants SET secrets_revision = secrets_revision + 1 WHERE uid = $1";
  return [...recordChange(tenant.id), isAlive(tenant), { sql, values: [tenant.uid] }];
}

/** Tenants' secrets, which are sealed before they come here. */
export class SecretTable {
  readonly #database: Database;

  constructor(database: Database) {
    this.#database = database;
  }

  async names({ uid }: TenantRef): Promise<string[]> {
    const sql = "SELECT name FROM mik_secrets WHERE tenant_uid = $1 ORDER BY name";
    return (await this.#database.read<{ name: string }>(sql, [uid])).map(({ name }) => name);
  }

  of({ uid }: TenantRef): Promise<SealedSecret[]> {
    return this.#database.read(`${SEALED} WHERE tenant_uid = $1 ORDER BY name`, [uid]);
  }

  under(keyId: string, limit: number): Promise<SealedSecret[]> {
    return this.#database.read(`${SEALED} WHERE key_id = $1 LIMIT $2`, [keyId, limit]);
  }

  /** The keys that any secret is sealed under. */
  async keyIds(): Promise<string[]> {
    return (await this.#database.read<{ id: string }>(KEY_IDS)).map(({ id }) => id);
  }

  /** `other-key`: some secret is under none of `knownKeyIds`, so this gateway's key may be the wrong one. */
  async put(
    tenant: TenantRef,
    { name, keyId, sealed }: SealedSecret,
    knownKeyIds: string[],
    maxSecrets: number,
  ): Promise<"no-tenant" | "other-key" | "too-many" | undefined> {
    const values = [tenant.uid, name];
    const result = await this.#database.write<"no-tenant" | "other-key" | "too-many">([
      ...recordRevision(tenant),
      {
        sql: `SELECT 1 WHERE NOT EXISTS (${KEY_IDS} AND id NOT IN (${placeholders(knownKeyIds.length)}))`,
        values: knownKeyIds,
        orElse: "other-key",
      },
      {
        sql: "SELECT 1 WHERE (SELECT count(*) FROM mik_secrets WHERE tenant_uid = $1 AND name <> $2) < $3",
        values: [...values, maxSecrets],
        orElse: "too-many",
      },
      {
        sql: `INSERT INTO mik_secrets VALUES ($1, $2, $3, $4)
          ON CONFLICT (tenant_uid, name) DO UPDATE SET key_id = $3, sealed = $4`,
        values: [...values, keyId, sealed],
      },
    ]);
    return typeof result === "string" ? result : undefined;
  }

  /** False if there was none. */
  async delete(tenant: TenantRef, name: string): Promise<boolean> {
    const removal = { sql: `DELETE FROM mik_secrets WHERE ${SECRET}`, values: [tenant.uid, name], orElse: "absent" };
    return typeof (await this.#database.write([...recordRevision(tenant), removal])) !== "string";
  }

  /** Puts each secret under another key, or deletes it if it has no `next`. One that has changed meanwhile is left. */
  async reseal(changes: { last: SealedSecret; next: SealedSecret | undefined }[]): Promise<void> {
    await this.#database.write(
      changes.map(({ last, next }) => {
        const action = next ? "UPDATE mik_secrets SET key_id = $4, sealed = $5" : "DELETE FROM mik_secrets";
        const values = [last.tenantUid, last.name, last.sealed, ...(next ? [next.keyId, next.sealed] : [])];
        return { sql: `${action} WHERE ${SECRET} AND sealed = $3`, values };
      }),
    );
  }
}
