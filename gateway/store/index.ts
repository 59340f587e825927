import { existsSync } from "node:fs";
import { join } from "node:path";
import type { Config } from "../config/index.ts";
import { UserError } from "../core/diagnostic.ts";
import type { Database, EmbeddedDatabase, Format } from "./database.ts";
import { SqliteDatabase } from "./sqlite/client.ts";

export {
  type Database,
  type EmbeddedDatabase,
  type Format,
  insertRows,
  isOutage,
  placeholders,
  type Row,
  type Statement,
  StoreError,
  storeFault,
  type Value,
} from "./database.ts";

export function embeddedFile(config: Pick<Config, "server">, format: Format): string {
  return join(config.server.data, `${format.name}.db`);
}

/** Until it is used there is no thread, and until it is written no file. */
export function openEmbedded(config: Pick<Config, "server">, format: Format): EmbeddedDatabase {
  return new SqliteDatabase(embeddedFile(config, format), format);
}

/** The cluster's PostgreSQL, if there is one. It connects when it is used, and again after an outage. */
export async function openShared(config: Config, format: Format): Promise<Database | undefined> {
  const variable = config.cluster?.database_url_env;
  if (!variable) return undefined;
  const { PostgresDatabase } = await import("./postgres.ts");
  return new PostgresDatabase(variable, config.environment[variable] ?? "", format, config.environment);
}

/** Lets `copy` move a feature's data from its embedded file to the cluster. Undefined if there is no such file. */
export async function transfer<Outcome>(
  config: Config,
  format: Format,
  copy: (from: Database, to: Database) => Promise<Outcome>,
): Promise<Outcome | undefined> {
  if (!existsSync(embeddedFile(config, format))) return undefined;
  const to = await openShared(config, format);
  if (!to) throw new UserError("Name the database first, with database_url_env under [cluster] in mik.toml.");
  const from = openEmbedded(config, format);
  return copy(from, to).finally(() => Promise.all([from.close(), to.close()]));
}
