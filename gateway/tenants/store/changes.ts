import type { Database, Statement } from "../../store/index.ts";

/** A gateway that falls further behind than this invalidates its whole cache of tenants. */
const KEPT_CHANGES = 1000;

export interface Change {
  revision: number;
  tenant: string;
  /** Set when the change deleted the tenant. */
  deletedUid: string | null;
}

/** Locks one row until the commit, so that writers take turns, and revisions become visible in their order. */
const NEXT_REVISION: Statement = { sql: "UPDATE mik_tenant_revision SET revision = revision + 1" };

/** The statements that log a change. They begin every write that alters what a tenant serves. */
export function recordChange(tenant: string, deletedUid: string | null = null): Statement[] {
  const revision = "(SELECT revision FROM mik_tenant_revision)";
  return [
    NEXT_REVISION,
    { sql: `INSERT INTO mik_tenant_changes VALUES (${revision}, $1, $2)`, values: [tenant, deletedUid] },
    { sql: `DELETE FROM mik_tenant_changes WHERE revision < ${revision} - ${KEPT_CHANGES}` },
  ];
}

/** A gateway's cursor in the log of changes. The log is a table, so a broken connection loses none. */
export class ChangeReader {
  readonly #database: Database;
  #seen = -1;

  constructor(database: Database) {
    this.#database = database;
  }

  /** The changes since the last call, or "unknown" when anything may have changed. */
  async next(): Promise<Change[] | "unknown"> {
    const columns = 'SELECT revision, tenant, deleted_uid AS "deletedUid" FROM mik_tenant_changes';
    const [first, ...later] = await this.#database.read<Change>(`${columns} WHERE revision >= $1 ORDER BY revision`, [
      this.#seen,
    ]);
    const isUnbroken = (first?.revision ?? -1) === this.#seen;
    this.#seen = (later.at(-1) ?? first)?.revision ?? -1;
    return isUnbroken ? later : "unknown";
  }
}
