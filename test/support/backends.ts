import { postgres, unlessInstalled } from "./servers.ts";
import { ADMIN_TOKEN } from "./tenants.ts";

/** The files of a project with these settings and variables, whose own data is in `database` if there is one. */
export function settingsFor(database, toml = "", variables = {}) {
  const all = { MIK_ADMIN_TOKEN: ADMIN_TOKEN, ...(database && { TEST_DATABASE_URL: database.url }), ...variables };
  return {
    "mik.toml": `${toml}\n${database ? '[cluster]\ndatabase_url_env = "TEST_DATABASE_URL"' : ""}`,
    ".env": Object.entries(all)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(""),
  };
}

/** Runs `suite` on the embedded stores, and again with a PostgreSQL server. */
export async function onBothStores(t, suite) {
  await t.test("embedded", (t) => suite(t, undefined));
  await t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => suite(t, await postgres(t)));
}
