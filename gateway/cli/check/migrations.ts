/** The migrations of embedded databases. A server's may be in a dialect that only it reads. */
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { readMigrations, type Step } from "../../capabilities/database/migration-files.ts";
import { splitStatements } from "../../capabilities/database/tokens.ts";
import { defineServices } from "../../capabilities/services/definitions.ts";
import { openServices } from "../../capabilities/services/index.ts";
import type { Config } from "../../config/index.ts";
import { type Diagnostic, DiagnosticError } from "../../core/diagnostic.ts";
import { silentLog } from "../../telemetry/log.ts";
import type { Project } from "./checks.ts";

/** The project once for each embedded database, with that as its only service. */
function eachDatabase(config: Config): Config[] {
  return Object.entries(config.services)
    .filter(([, { kind, url, url_env }]) => kind === "database" && !url && !url_env)
    .map(([name, service]) => ({ ...config, services: { [name]: service } }));
}

async function tryOnScratchData(config: Config): Promise<Diagnostic[]> {
  const data = await mkdtemp(join(tmpdir(), "mik-check-"));
  try {
    const opened = await openServices({ ...config, server: { ...config.server, data } }, silentLog());
    await opened.close();
    return [];
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return error.diagnostics;
  } finally {
    await rm(data, { recursive: true, force: true });
  }
}

/** They apply to an empty database. */
export async function migrations({ config }: Project): Promise<Diagnostic[]> {
  const faults: Diagnostic[] = [];
  for (const database of eachDatabase(config)) faults.push(...(await tryOnScratchData(database)));
  return faults;
}

function defaultTimes(file: string, { text, line }: Step): Diagnostic[] {
  const tokens = splitStatements(text, "sqlite")
    .flat()
    .filter((token) => token.text !== "(");
  return tokens
    .filter((token, index) => token.text === "current_timestamp" && tokens[index - 1]?.text === "default")
    .map(({ start }) => ({
      file,
      line: line + text.slice(0, start).split("\n").length - 1,
      message: "SQLite writes CURRENT_TIMESTAMP in a format that compares wrongly with a Date of the same day",
      hint: "insert a Date, or write DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ')) in a .sqlite.sql file",
    }));
}

/** No column gets its time from `CURRENT_TIMESTAMP`. A file that cannot be read is reported by `migrations`. */
export async function sqliteTimes({ config }: Project): Promise<Diagnostic[]> {
  const folders = eachDatabase(config).flatMap((database) =>
    defineServices(database).map((each) => each.migrationsDir),
  );
  const files = await Promise.all(folders.map((folder) => readMigrations(folder, "sqlite").catch(() => [])));
  return files
    .flat()
    .flatMap(({ file, parts }) => parts.flatMap(({ steps }) => steps.flatMap((step) => defaultTimes(file, step))));
}
