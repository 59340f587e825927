import { existsSync } from "node:fs";
import type { Config } from "../../config/index.ts";
import { UserError } from "../../core/diagnostic.ts";
import { type Database, embeddedFile, openEmbedded, openShared, type Row, type Statement } from "../../store/index.ts";
import { recordChange } from "./changes.ts";
import { TENANTS_FORMAT } from "./format.ts";
import { type TenantRecord, TenantTable } from "./tenants.ts";

const PAGE = 1000;

export interface Transferred {
  copied: number;
  /** By an earlier run. */
  alreadyThere: number;
}

function insert(table: string, row: Row): Statement {
  const columns = Object.keys(row);
  const places = columns.map((_, index) => `$${index + 1}`);
  return { sql: `INSERT INTO ${table} (${columns}) VALUES (${places})`, values: Object.values(row) };
}

async function copyTenant({ id, uid }: TenantRecord, from: Database, to: Database): Promise<void> {
  const statements = recordChange(id);
  const tables = { mik_tenants: "uid", mik_script_versions: "tenant_uid", mik_scripts: "tenant_uid" };
  for (const [table, owner] of Object.entries(tables)) {
    const rows = await from.read(`SELECT * FROM ${table} WHERE ${owner} = $1`, [uid]);
    statements.push(...rows.map((row) => insert(table, row)));
  }
  await to.write(statements);
}

/**
 * Copies every tenant with its token and all its versions, each in one transaction, so that a run that was cut short
 * can be repeated. `from` is only read. If `to` has another tenant under one of the ids, nothing is copied.
 */
async function transferTenants(from: Database, to: Database): Promise<Transferred> {
  const [source, target] = [new TenantTable(from), new TenantTable(to)];
  const missing: TenantRecord[] = [];
  const clashes: string[] = [];
  let alreadyThere = 0;
  for (let page = await source.list("", PAGE); page.length > 0; page = await source.list(page.at(-1)?.id ?? "", PAGE)) {
    for (const tenant of page) {
      const there = await target.find(tenant.id);
      if (!there) missing.push(tenant);
      else if (there.uid === tenant.uid) alreadyThere++;
      else clashes.push(tenant.id);
    }
  }
  if (clashes.length > 0) {
    const ids = clashes.slice(0, 20).join(", ");
    throw new UserError(`Nothing was copied: PostgreSQL already has other tenants under these ids: ${ids}.`);
  }
  for (const tenant of missing) await copyTenant(tenant, from, to);
  return { copied: missing.length, alreadyThere };
}

/** From the embedded file of `config` to the PostgreSQL of its `[cluster]`. */
export async function moveToCluster(config: Config): Promise<Transferred> {
  const file = embeddedFile(config, TENANTS_FORMAT);
  if (!existsSync(file)) throw new UserError(`There is nothing to copy: ${file} does not exist.`);
  const to = await openShared(config, TENANTS_FORMAT);
  if (!to) throw new UserError("Name the database first, with database_url_env under [cluster] in mik.toml.");
  const from = openEmbedded(config, TENANTS_FORMAT);
  return transferTenants(from, to).finally(() => Promise.all([from.close(), to.close()]));
}
