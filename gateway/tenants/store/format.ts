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
      `ALTER TABLE mik_tenants ADD COLUMN limits text NOT NULL DEFAULT '{}'; -- keys of [tenants], as JSON
      ALTER TABLE mik_tenants ADD COLUMN secrets_revision integer NOT NULL DEFAULT 0;
      ALTER TABLE mik_script_versions ADD COLUMN was_live integer NOT NULL DEFAULT 1; -- 0 for a canary until it is promoted
      ALTER TABLE mik_scripts ADD COLUMN canary integer;
      ALTER TABLE mik_scripts ADD COLUMN weight integer NOT NULL DEFAULT 0; -- the canary's percentage
      ALTER TABLE mik_scripts ADD COLUMN is_public integer NOT NULL DEFAULT 1;
      ALTER TABLE mik_scripts ADD COLUMN events text NOT NULL DEFAULT '[]';
      ALTER TABLE mik_scripts ADD COLUMN cron text;
      ALTER TABLE mik_scripts ADD COLUMN timezone text NOT NULL DEFAULT 'UTC';
      ALTER TABLE mik_scripts ADD COLUMN due_ms bigint; -- when cron fires next
      CREATE INDEX mik_scripts_due ON mik_scripts (due_ms) WHERE due_ms IS NOT NULL;
      CREATE TABLE mik_secrets (
        tenant_uid text NOT NULL REFERENCES mik_tenants (uid),
        name ${name} NOT NULL,
        key_id text NOT NULL,
        sealed ${bytes} NOT NULL,
        PRIMARY KEY (tenant_uid, name)
      );
      CREATE INDEX mik_secrets_by_key ON mik_secrets (key_id);`,
    ];
  },
};
