/** PostgreSQL as it is run in production: behind a pooler, with a standby, with narrow roles, and from a dump. */
import { once } from "node:events";
import { connect, createServer } from "node:net";
import t from "tap";
import { ClusterQueue } from "#gateway/background/cluster-queue";
import { RUNS } from "#gateway/background/store/format";
import { internalStatement } from "#gateway/capabilities/database/connection";
import { migrate, readMigrations } from "#gateway/capabilities/database/migrate";
import { postgresEngine } from "#gateway/capabilities/database/postgres";
import { KV_FORMAT } from "#gateway/capabilities/kv/store";
import { PostgresDatabase } from "#gateway/store/postgres";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { USAGE_FORMAT } from "#gateway/tenants/usage";
import { manage } from "../../background/support.ts";
import { project, until } from "../../support/gateway.ts";
import { PASSWORD, pgbouncer, postgres, standby, unlessInstalled } from "../../support/servers.ts";
import { createTenant } from "../../support/tenants.ts";
import { serveDriven } from "./support.ts";

const skip = unlessInstalled("postgres", "pgbouncer");
const MARKS = "CREATE TABLE marks (name TEXT UNIQUE DEFERRABLE INITIALLY DEFERRED, at TIMESTAMP DEFAULT now())";
const mark = (name) => `INSERT INTO marks (name) VALUES ('${name}')`;

/** A gateway whose guests' database and whose own store are both at `url`. */
function serveAll(t, url) {
  const files = { ".env": `DB="${url}"`, "migrations/db/1.sql": MARKS, "scripts/job.ts": "export default () => 1" };
  return serveDriven(t, { db: url }, files, '[cluster]\ndatabase_url_env = "DB"');
}

async function runJob(gateway) {
  const api = manage(gateway);
  return (await api.ended(await api.start("job"))).status;
}

async function healthOf(gateway) {
  const { status, services } = await (await gateway.fetch("/health")).json();
  return `${status} ${services.db}`;
}

function openStore(t, url, format = RUNS) {
  const database = new PostgresDatabase("DB", url, format, {});
  t.teardown(() => database.close());
  return database;
}

/** A port that leads new connections `to` another, and leaves open ones where they are, as a name in DNS does. */
async function switchable(t, to) {
  const address = { to };
  const server = createServer((client) => {
    const pair = [client, connect(address.to, "127.0.0.1")];
    for (const [from, onto] of [pair, pair.toReversed()]) from.on("error", () => onto.destroy()).pipe(onto);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.teardown(() => void server.close());
  return Object.assign(address, { port: server.address().port });
}

/** Applies files as a gateway does at its start, and gives what it logs. */
async function apply(t, url, files) {
  const engine = postgresEngine(url);
  const migrations = await readMigrations(project(t, files), "postgres");
  const connection = await engine.connect();
  const notes = [];
  await migrate(connection, engine, "db", migrations, (note) => notes.push(note)).finally(() => connection.destroy());
  return notes;
}

await t.test("one server", { skip }, async (t) => {
  const server = await postgres(t, { settings: { timezone: "Europe/Berlin", datestyle: "German" } });
  let databases = 0;
  /** An empty database, with its URL at `host`. */
  async function fresh(host = server) {
    const name = `db${++databases}`;
    await server.sql(`CREATE DATABASE ${name}`);
    const direct = server.url.replace(/postgres$/, name);
    const sql = async (text) => (await server.run("psql", "-XAtq", "-c", text, direct)).trim();
    return { name, sql, url: host.url.replace(/postgres$/, name) };
  }

  await t.test("PgBouncer in session mode", async (t) => {
    const { db, gateway } = await serveAll(t, (await fresh(await pgbouncer(t, server, "session", 40))).url);
    for (let time = 0; time < 3; time++) {
      const sql = "SELECT current_setting('TimeZone') AS zone, set_config('TimeZone', 'Asia/Tokyo', false)";
      t.has(await db.queryOne(sql), { zone: "UTC" });
    }
    t.equal(await runJob(gateway), "completed");
  });

  await t.test("PgBouncer in transaction mode", async (t) => {
    const { url, sql } = await fresh(await pgbouncer(t, server, "transaction", 2));
    const { db, gateway, steps } = await serveAll(t, url);
    const LEAVE = "SELECT set_config('app.tenant', 'a', false), pg_advisory_lock_shared(1)";
    const LOOK = `SELECT coalesce(current_setting('app.tenant', true), '') AS tenant, to_regclass('scratch')::text AS scratch,
      '2024-07-01T12:00Z'::timestamptz::timestamp AS at,
      (SELECT count(*) FROM pg_locks WHERE objid = 1 AND locktype = 'advisory' AND pid = pg_backend_pid()) AS locks`;
    const ways = [
      () => db.query(LEAVE),
      () => db.query(`${LEAVE}, 1 / (random() * 0)::int`).catch(({ violation }) => t.equal(violation, "data")),
      () => steps(LEAVE, "CREATE TEMP TABLE scratch ()"),
      () => steps(LEAVE, "throw"),
      async () => t.match((await steps(LEAVE, mark("a"), mark("a"))).end, { error: { violation: "unique" } }),
    ];
    const seen = new Set();
    async function leaveAndLook(way) {
      for (let time = 0; time < 8; time++) seen.add(JSON.stringify(await way().then(() => db.queryOne(LOOK))));
    }
    await Promise.all(ways.map(leaveAndLook));
    t.strictSame([...seen].map(JSON.parse), [{ tenant: "", scratch: null, at: "2024-07-01T12:00:00.000Z", locks: 0 }]);

    t.equal(await db.execute("INSERT INTO marks (name) SELECT unnest(CAST($1 AS text[]))", [["b", "c"]]), 2);
    t.equal(await sql("SELECT count(*) FROM marks"), "2");
    t.equal(await runJob(gateway), "completed");

    const connection = await postgresEngine(url).connect();
    const sleeping = t.rejects(connection.run(internalStatement("SELECT pg_sleep(600)"), []));
    const sleepers = () => sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
    await until(async () => (await sleepers()) === "1");
    await Promise.all([connection.destroy(), sleeping]);
    t.ok(await until(async () => (await sleepers()) === "0"), "a cancellation reaches the server");

    const index = "CREATE INDEX CONCURRENTLY ON marks (at)";
    t.equal((await apply(t, url, { "2.sql": index })).length, 1);
    await t.rejects(apply(t, url, { "3.sql": `SET search_path = a;\n${index}` }), /3\.sql:1: through a pooler/);
  });

  await t.test("PgBouncer in statement mode is refused", async (t) => {
    const { url } = await pgbouncer(t, server, "statement");
    await t.rejects(postgresEngine(url).connect(), { cause: { message: /statement pooling mode/ } });
    await t.rejects(openStore(t, url).verify(), { message: /statement pooling mode/ });
  });

  await t.test("a socket, with its password and TLS mode in .env", async (t) => {
    const socket = `postgres://mik@/${(await fresh()).name}?host=${server.dir}&port=${server.port}`;
    const cluster = '[cluster]\ndatabase_url_env = "DB"';
    const variables = `DB="${socket}"\nPGPASSWORD=${PASSWORD}\nPGSSLMODE=require`;
    const local = await serveDriven(t, { db: socket }, { ".env": variables }, cluster);
    t.equal(await healthOf(local.gateway), "ready up");
    const { gateway } = await serveDriven(t, { db: server.url }, { ".env": variables });
    t.equal(await healthOf(gateway), "ready down");
    t.match(JSON.stringify(gateway.logs), /no TLS, which sslmode=require demands/);
  });

  await t.test("a role that may only read and write rows", async (t) => {
    const { url, sql } = await fresh();
    await sql(`CREATE ROLE clerk LOGIN PASSWORD '${PASSWORD}'`);
    const narrow = url.replace("mik:", "clerk:");
    const grant = (schema) =>
      sql(`GRANT USAGE ON SCHEMA ${schema} TO clerk;
        GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema} TO clerk`);
    const needsCreate = /role needs .*to make tables there, CREATE/;
    await t.rejects(apply(t, narrow, { "1.sql": MARKS }), { message: needsCreate });
    await t.rejects(openStore(t, narrow).verify(), { message: needsCreate, fault: { detail: needsCreate } });

    await openStore(t, url).verify();
    await grant("public");
    const queue = new ClusterQueue(openStore(t, narrow), {});
    await t.rejects(queue.verify(), { message: /role needs CREATE on the database/ });
    t.equal(queue.isHealthy, false);
    await openStore(t, url, TENANTS_FORMAT).verify();
    await apply(t, url, { "1.sql": MARKS });
    await grant("public");
    await t.rejects(serveAll(t, narrow), { message: needsCreate }, "the tables of kv and usage are made at the start");
    for (const format of [KV_FORMAT, USAGE_FORMAT]) await openStore(t, url, format).verify();
    await grant("public");
    await t.rejects(serveAll(t, narrow), { message: /role needs CREATE on the database/ });

    await (await serveAll(t, url)).gateway.close();
    await Promise.all([grant("public"), grant("mik_jobs")]);
    const { db, gateway } = await serveAll(t, narrow);
    t.equal(await db.execute(mark("a")), 1);
    t.equal(await runJob(gateway), "completed");
    t.ok(await createTenant(gateway, "acme"));
    await gateway.close();

    await queue.take(1);
    t.equal(queue.isHealthy, true);
    await sql("REVOKE UPDATE ON mik_jobs.job FROM clerk");
    await t.rejects(queue.take(1), { message: /role needs .*UPDATE.*for table job/ });
    t.equal(queue.isHealthy, false);
  });

  await t.test("a migration that pg_dump wrote", async (t) => {
    const [from, to] = [await fresh(), await fresh()];
    await from.sql(
      `${MARKS}; ${mark("Zoë;")}; CREATE FUNCTION one() RETURNS int LANGUAGE sql BEGIN ATOMIC SELECT 1; END`,
    );
    const dump = await server.run("pg_dump", "--inserts", from.url);
    const files = { "1.sql": `\\restrict 0aB\n${dump}\\unrestrict 0aB\n`, "2.sql": mark("next") };
    t.equal((await apply(t, to.url, files)).length, 2);
    t.strictSame(await apply(t, to.url, files), []);
    t.equal(await to.sql("SELECT string_agg(name, ' ' ORDER BY name), one() FROM marks"), "Zoë; next|1");

    const cases = [
      [await server.run("pg_dump", from.url), /3\.sql:\d+: COPY FROM stdin is not supported/],
      ["SELECT 1;\n\\connect other", /3\.sql:2: \\connect is a command of psql/],
      ["DELETE FROM marks\0 WHERE false", /3\.sql:1: .*U\+0000/],
      ["DELETE\u00a0FROM marks", /3\.sql:1: syntax error.*no-break space/],
      ["DROP SCHEMA public CASCADE; CREATE SCHEMA public", /3\.sql: it cannot be looked up or recorded/],
    ];
    for (const [sql, refusal] of cases) await t.rejects(apply(t, to.url, { "3.sql": sql }), refusal);
    await apply(t, to.url, { "3.sql": `SET client_encoding = 'LATIN1'; ${mark("é")}` });
    t.equal(await to.sql("SELECT count(*) FROM marks WHERE name = chr(233)"), "1");
  });

  await t.test("CREATE INDEX CONCURRENTLY", async (t) => {
    const { url, sql } = await fresh();
    const files = {
      "1.sql": `CREATE SCHEMA app; SET search_path = app; CREATE TABLE t (n int); INSERT INTO t VALUES (1), (1);
        CREATE UNIQUE INDEX CONCURRENTLY IF NOT EXISTS "One" ON t (n);
        INSERT INTO t VALUES (2);`,
      "2.sql": "create index concurrently two on app.t (n)",
    };
    await t.rejects(apply(t, url, files), /1\.sql:2: could not create unique index[\s\S]*before line 2 stays applied/);
    await sql("DELETE FROM app.t WHERE ctid = (SELECT max(ctid) FROM app.t)");
    const together = await Promise.all([1, 2, 3].map(() => apply(t, url, files)));
    t.equal(together.flat().length, 2, "gateways that start together apply each once");
    t.equal(await sql("SELECT count(*) FROM pg_index WHERE indrelid = 'app.t'::regclass AND indisvalid"), "2");
    t.equal(await sql("SELECT array_agg(n ORDER BY n) FROM app.t"), "{1,2}");
    const unrecorded = { "3.sql": files["2.sql"] };
    await t.rejects(apply(t, url, unrecorded), /already exists[\s\S]*add IF NOT EXISTS/);
    const edited = { "2.sql": `CREATE TABLE late (); ${files["2.sql"]}` };
    await t.rejects(apply(t, url, edited), /has changed since it was applied/);
    t.equal(await sql("SELECT to_regclass('late')"), "");
  });
});

await t.test("a failover", { skip }, async (t) => {
  const first = await postgres(t);
  await (await serveAll(t, first.url)).gateway.close();
  const second = await standby(t, first);
  const hosts = (...servers) => `postgres://mik:${PASSWORD}@${servers.map(({ port }) => `127.0.0.1:${port}`)}/postgres`;
  async function portOf(url) {
    const connection = await postgresEngine(url).connect();
    const { rows } = await connection
      .run(internalStatement("SELECT inet_server_port()"), [])
      .finally(() => connection.destroy());
    return Number(rows[0][0].val);
  }

  await t.test("target_session_attrs chooses among hosts", async (t) => {
    const wanted = { "read-write": first, primary: first, any: second };
    for (const [target, { port }] of Object.entries(wanted))
      t.equal(await portOf(`${hosts(second, first)}?target_session_attrs=${target}`), port, target);
    for (const target of ["read-only", "standby", "prefer-standby"])
      t.equal(await portOf(`${hosts(first, second)}?target_session_attrs=${target}`), second.port, target);
    t.equal(await portOf(hosts(second, first)), first.port, "the primary, by default");
    await t.rejects(portOf(`${second.url}?target_session_attrs=read-write`), { cause: { message: /is a standby/ } });
    t.throws(() => openStore(t, `${second.url}?target_session_attrs=standby`), /takes writes/);
  });

  await t.test("connections that were left on a standby move to the primary", async (t) => {
    const address = await switchable(t, second.port);
    const url = hosts(address);
    const { db, gateway, steps } = await serveAll(t, url);
    const [store, reader, checked] = [openStore(t, url), openStore(t, url), await postgresEngine(url).connect()];
    t.teardown(() => checked.destroy());
    const readPort = async () => (await reader.read("SELECT inet_server_port() AS port"))[0].port;
    const write = () => store.write([{ sql: mark("store") }]);
    await Promise.all([1, 2, 3].map(() => db.query("SELECT pg_sleep(0.1) FROM (SELECT count(*) FROM marks) AS n")));
    await t.rejects(db.execute(mark("a")), { code: "QUERY_ERROR", message: /read-only transaction/ });
    await t.rejects(write(), { message: /it is a standby/, fault: { status: 503 } });
    await store.read("SELECT 1");
    t.strictSame([await checked.isReadOnly(), await readPort()], [true, second.port]);
    await until(async () => (await healthOf(gateway)) === "degraded read-only");

    address.to = first.port;
    t.equal(await db.execute(mark("a")), 1, "the write that finds out is made too");
    for (const { end } of await Promise.all(["b", "c", "d"].map((name) => steps(mark(name)))))
      t.strictSame(end, { value: "committed" });
    await write();
    t.ok(await until(async () => !(await checked.isReadOnly())));
    t.equal(await runJob(gateway), "completed");
    t.ok(await until(async () => (await readPort()) === first.port), "a store that only reads follows too");
    t.ok(await until(async () => (await healthOf(gateway)) === "ready up"));
  });

  await t.test("a promoted standby takes over", async (t) => {
    const url = `postgres://mik:${PASSWORD}@127.0.0.1/postgres?host=127.0.0.1,127.0.0.1&port=${first.port},${second.port}`;
    const { db, gateway } = await serveAll(t, url);
    await db.execute(mark("before"));
    await until(() => second.sql("SELECT 1 FROM marks WHERE name = 'before'"));
    await first.stop();
    await second.promote();
    await until(() => db.execute(mark("after")).catch(() => 0));
    t.equal(await second.sql("SELECT count(*) FROM marks WHERE name IN ('before', 'after')"), "2");
    t.equal(await until(() => runJob(gateway).catch(() => undefined)), "completed");
  });
});
