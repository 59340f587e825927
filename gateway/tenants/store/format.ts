import type { Format } from "../../store/index.ts";

/** Scripts belong to a tenant's `uid`, and not to its id, so a later tenant with the same id finds none. */
export const TENANTS_FORMAT: Format = {
  name: "tenants",
  migrations(dialect) {
    const bytes = dialect === "sqlite" ? "blob" : "bytea";
    const name = dialect === "sqlite" ? "text" : 'text COLLATE "C"';
    return [
      `CREATE TABLE mik_tenants (
        id ${name} PRIMARY KEY,
        uid text NOT NULL UNIQUE,
        token_hash text UNIQUE, -- null while the tenant is being deleted
        created_ms bigint NOT NULL
      );
      CREATE TABLE mik_script_versions (
        uid text PRIMARY KEY,
        tenant_uid text NOT NULL REFERENCES mik_tenants (uid),
        name ${name} NOT NULL,
        version integer NOT NULL,
        created_ms bigint NOT NULL,
        size_bytes integer NOT NULL,
        compiler text NOT NULL,
        description text NOT NULL,
        code ${bytes} NOT NULL,
        source_map text NOT NULL,
        source ${bytes} NOT NULL,
        UNIQUE (tenant_uid, name, version)
      );
      CREATE TABLE mik_scripts (
        tenant_uid text NOT NULL REFERENCES mik_tenants (uid),
        name ${name} NOT NULL,
        version integer NOT NULL, -- the one that serves
        PRIMARY KEY (tenant_uid, name)
      );
      CREATE TABLE mik_tenant_revision (revision bigint NOT NULL);
      CREATE TABLE mik_tenant_changes (revision bigint PRIMARY KEY, tenant text NOT NULL, deleted_uid text);
      INSERT INTO mik_tenant_revision VALUES (0);
      INSERT INTO mik_tenant_changes VALUES (0, '', NULL);`,
    ];
  },
};
