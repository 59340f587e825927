/** A project as a user of the release has it: its `mik.toml`, its sources, and the module that the release built. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { cached, project } from "../support/gateway.ts";
import { postgres, redis, unlessInstalled } from "../support/servers.ts";
import { ADMIN_TOKEN, read } from "../support/tenants.ts";
import { release, unlessReleaseBuilt } from "./builds.ts";
import { startUpstream } from "./upstream.ts";

export const SECRET = "the-secret-of-the-old-module";

export function fixture(name) {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
}

export const MODULE_SOURCES = { "modules/old.ts": fixture("old.ts"), "modules/_reach.ts": fixture("_reach.ts") };

/** The component that the release's `mik build` makes of `fixtures/old.ts`. */
export function oldComponent(t) {
  const lock = readFileSync(join(release.root, "node_modules", ".package-lock.json"));
  return cached("released-module", [lock, ...Object.values(MODULE_SOURCES)], async () => {
    const cwd = project(t, MODULE_SOURCES);
    await release.run(["build"], { cwd });
    return readFileSync(join(cwd, "modules", "old.wasm"));
  });
}

function settings(upstream, isClustered) {
  const ifClustered = (lines) => (isClustered ? lines : "");
  return `
    [server]
    http_allowed = ["${upstream.host}"]
    max_json_size_mb = 2

    ${ifClustered('[cluster]\ndatabase_url_env = "POSTGRES_URL"\nredis_url_env = "REDIS_URL"')}

    [services.db]
    kind = "database"
    ${ifClustered('url_env = "POSTGRES_URL"')}
    [services.memo]
    kind = "cache"
    ${ifClustered('url_env = "REDIS_URL"')}
    [services.files]
    kind = "storage"
    [services.other-db]
    kind = "database"
    [services.other-memo]
    kind = "cache"
    [services.other-files]
    kind = "storage"

    [modules.old]
    services = ["db", "memo", "files"]
    env = { REGION = "eu" }
    secrets = ["API_KEY"]
    tenants = ["acme"]

    [scripts.order]
    env = { CURRENCY = "EUR" }

    [tenants]
    cpu_ms = 5000 # Loading zod can take more than the default on a busy machine.
    http_allowed = ["${upstream.host}"]
    services = ["memo", "files"]
    [tenants.globex]
    http_allowed = ["${upstream.host}"]
    services = ["memo", "files"]
    [tenants.thrifty]
    quota = "3/day"

    [events.noted]
    scripts = ["echo"]`;
}

/** `{ dir, wasm, upstream, postgresUrl }`. With `isClustered`, all that can be is kept in PostgreSQL and Redis. */
export async function oldProject(t, { isClustered = false, files = {} } = {}) {
  const [wasm, upstream, database, cache] = await Promise.all([
    oldComponent(t),
    startUpstream(t),
    isClustered && postgres(t),
    isClustered && redis(t),
  ]);
  const urls = isClustered ? [`POSTGRES_URL=${database.url}`, `REDIS_URL=${cache.url}`] : [];
  const dir = project(t, {
    "mik.toml": settings(upstream, isClustered),
    ".env": [`MIK_ADMIN_TOKEN=${ADMIN_TOKEN}`, `API_KEY=${SECRET}`, ...urls].join("\n"),
    "migrations/db/1-tables.sql": fixture("tables.sql"),
    "modules/old.wasm": wasm,
    "scripts/echo.ts": "export default (req) => ({ heard: req.body });",
    "scripts/order.ts": fixture("order.ts"),
    ...files,
  });
  return { dir, wasm, upstream, postgresUrl: database.url };
}

/** Runs `suite(t, isClustered)` with the embedded stores, and again with servers. */
export async function onBothEngines(t, suite) {
  await t.test("on SQLite", { skip: unlessReleaseBuilt() }, (t) => suite(t, false));
  const skip = unlessReleaseBuilt() || unlessInstalled("postgres", "redis");
  await t.test("on PostgreSQL and Redis", { skip }, (t) => suite(t, true));
}

/** Gives `{ status, headers, body }`. */
export async function post(gateway, path, body = {}) {
  const headers = { "content-type": "application/json" };
  return read(await gateway.fetch(path, { method: "POST", headers, body: JSON.stringify(body) }));
}

/** The body of the old module's answer, which must be a success. */
export async function askOld(gateway, path, body = {}) {
  const answer = await post(gateway, `/run/old${path}`, body);
  if (answer.status >= 400) throw new Error(`${path} gave ${answer.status}: ${JSON.stringify(answer.body)}`);
  return answer.body;
}
