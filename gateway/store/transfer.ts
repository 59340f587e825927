import { existsSync } from "node:fs";
import type { Config } from "../config/index.ts";
import { UserError } from "../core/diagnostic.ts";
import { type Database, embeddedFile, type Format, openEmbedded, openShared } from "./index.ts";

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
