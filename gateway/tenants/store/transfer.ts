import type { Config } from "../../config/index.ts";
import { UserError } from "../../core/diagnostic.ts";
import { type Database, insertRows, transfer } from "../../store/index.ts";
import { recordChange } from "./changes.ts";
import { TENANTS_FORMAT } from "./format.ts";
import { type TenantRecord, TenantTable } from "./tenants.ts";

const PAGE = 1000;

export interface TransferredTenants {
  copied: number;
  /** By an earlier transfer. */
  alreadyThere: number;
}

async function copyTenant({ id, uid }: TenantRecord, from: Database, to: Database): Promise<void> {
  const statements = recordChange(id);
  const tables = {
    mik_tenants: "uid",
    mik_script_versions: "tenant_uid",
    mik_scripts: "tenant_uid",
    mik_secrets: "tenant_uid",
  };
  for (const [table, owner] of Object.entries(tables)) {
    const rows = await from.read(`SELECT * FROM ${table} WHERE ${owner} = $1`, [uid]);
    // A statement for each row, since a row may hold megabytes.
    statements.push(...rows.flatMap((row) => insertRows(table, [row])));
  }
  await to.write(statements);
}

/**
 * Copies every tenant with its token, its secrets and all its versions, each in one transaction, so that a transfer that was cut
 * short can be repeated. `from` is only read. If `to` has another tenant under one of the ids, nothing is copied.
 */
async function copyTenants(from: Database, to: Database): Promise<TransferredTenants> {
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

/** Undefined if there is no embedded file. */
export function transferTenants(config: Config): Promise<TransferredTenants | undefined> {
  return transfer(config, TENANTS_FORMAT, copyTenants);
}
