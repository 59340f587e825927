import { join } from "node:path";
import { Writable } from "node:stream";
import { openTestServices } from "mik-sdk/gateway";
import { defineServices } from "#gateway/capabilities/services/definitions";
import { ServiceLink } from "#gateway/capabilities/services/link";
import { handlesOn } from "#gateway/capabilities/services/testing";
import { loadConfig } from "#gateway/config/index";
import { createLog } from "#gateway/telemetry/log";
import { servicesToml } from "../../capabilities/services/support.ts";
import { project } from "../../support/gateway.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";

/** `$id` in `tables` stands for a key that the database counts up. */
export function migrations(tables) {
  return {
    "migrations/db/1.sqlite.sql": tables.replaceAll("$id", "INTEGER PRIMARY KEY"),
    "migrations/db/1.postgres.sql": tables.replaceAll("$id", "INTEGER PRIMARY KEY GENERATED ALWAYS AS IDENTITY"),
  };
}

/** What `openTestServices` gives, but on the server that the project names. */
async function openOnPostgres(config) {
  const log = await createLog(new Writable({ write: (_line, _, done) => done() }));
  const definitions = defineServices(await loadConfig(config));
  const link = new ServiceLink(definitions, log);
  await link.started;
  return { services: await handlesOn(link, definitions), close: () => link.close() };
}

/** Runs `suite(t, { services, dir })` on each database, in a project that has `files` and the service `db`. */
export function onEachDatabase(t, files, suite) {
  for (const name of ["SQLite", "PostgreSQL"]) {
    t.test(name, { skip: name === "PostgreSQL" && unlessInstalled("postgres") }, async (t) => {
      const url = name === "PostgreSQL" ? (await postgres(t)).url : undefined;
      const dir = project(t, { ...files, "mik.toml": servicesToml({ db: url }) + (files["mik.toml"] ?? "") });
      const { services, close } = await (url ? openOnPostgres : openTestServices)(join(dir, "mik.toml"));
      t.teardown(close);
      await suite(t, { services, dir });
    });
  }
}
