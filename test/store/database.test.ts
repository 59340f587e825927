import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { openEmbedded, openShared } from "#gateway/store/index";
import { project } from "../support/gateway.ts";
import { PASSWORD, postgres, unlessInstalled } from "../support/servers.ts";

const notes = (dialect) =>
  `CREATE TABLE notes (id bigint PRIMARY KEY, body ${dialect === "sqlite" ? "blob" : "bytea"})`;
const V1 = { name: "notes", migrations: (dialect) => [notes(dialect)] };
const V2 = { name: "notes", migrations: (dialect) => [notes(dialect), "ALTER TABLE notes ADD COLUMN title text"] };
const BROKEN_V3 = {
  name: "notes",
  migrations: (dialect) => [...V2.migrations(dialect), "DROP TABLE notes", "nonsense"],
};

const insert = (id, body = null) => ({ sql: "INSERT INTO notes (body, id) VALUES ($2, $1)", values: [id, body] });
const ids = async (database) => (await database.read("SELECT id FROM notes ORDER BY id")).map(({ id }) => id);

function embedded(t, data = join(project(t), "data")) {
  const open = (format) => {
    const database = openEmbedded({ server: { data } }, format);
    t.teardown(() => database.close());
    return database;
  };
  return { data, file: join(data, "notes.db"), open };
}

async function suite(t, open) {
  const [first, second] = await Promise.all([open(V1), open(V1)]);
  const bytes = new Uint8Array([0, 255, 1]);
  await Promise.all([first.write([insert(1, bytes)]), second.write([insert(2 ** 40)])]);
  t.same(await ids(first), [1, 2 ** 40], "two gateways migrate together");
  t.same([...(await first.read("SELECT body FROM notes WHERE id = $1", [1]))[0].body], [...bytes]);

  const unmet = { sql: "SELECT 1 FROM notes WHERE id = 99", orElse: "missing" };
  const together = await Promise.allSettled([
    first.write([insert(3), { sql: "SELECT id FROM notes WHERE id = 3", orElse: "missing" }]),
    first.write([insert(4), unmet]),
    first.write([insert(5), insert(1)]),
    first.write([insert(6)]),
  ]);
  t.same(together[0].value, [[], [{ id: 3 }]]);
  t.equal(together[1].value, "missing");
  t.match(together[2], { status: "rejected", reason: { kind: undefined } }, "a bug is not the store's trouble");
  t.same(await ids(first), [1, 3, 6, 2 ** 40], "each write is all or nothing, whatever its neighbours do");

  const change = (id) => first.write([{ sql: "UPDATE notes SET id = id WHERE id = $1", values: [id], orElse: "none" }]);
  t.same(await Promise.all([change(1), change(99)]), [[[]], "none"], "a changed row meets a condition too");

  const many = Array.from({ length: 250 }, (_, n) => insert(100 + n, new Uint8Array(n * 20)));
  const count = { sql: "SELECT count(*) AS notes FROM notes WHERE id BETWEEN 100 AND 349" };
  t.equal(await first.write([...many, unmet, insert(1)]), "missing", "nothing runs after a condition that is not met");
  await t.rejects(first.write([...many.slice(0, 150), insert(1), ...many.slice(150)]), /unique/i, "the first failure");
  const removal = { sql: "DELETE FROM notes WHERE id BETWEEN 100 AND 349" };
  const rows = await first.write([count, ...many, count, removal]);
  t.same([rows.length, rows[0], rows[251]], [253, [{ notes: 0 }], [{ notes: 250 }]], "a long write keeps its order");

  const upgraded = await open(V2);
  t.same(await upgraded.read("SELECT title FROM notes WHERE id = 1"), [{ title: null }], "a migration keeps the data");
  await t.rejects((await open(BROKEN_V3)).verify());
  t.equal((await ids(await open(V2))).length, 4, "a migration that fails leaves nothing behind");
  await t.rejects((await open(V1)).write([insert(7)]), { kind: "newer", message: /format 2.*up to 1/ });
}

t.test("SQLite", (t) => suite(t, embedded(t).open));

t.test("SQLite with a write-ahead log", async (t) => {
  const { open } = embedded(t);
  const ahead = (format) => open({ ...format, writeAhead: true });
  await suite(t, ahead);
  const database = ahead(V2);
  const settings = await Promise.all(["journal_mode", "synchronous"].map((name) => database.read(`PRAGMA ${name}`)));
  t.same(settings.flat(), [{ journal_mode: "wal" }, { synchronous: 2 }], "every commit is synced");
});

t.test("PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => {
  const server = await postgres(t);
  const open = async (format, url = server.url) => {
    const database = await openShared({ cluster: { database_url_env: "DB" }, environment: { DB: url } }, format);
    t.teardown(() => database.close());
    return database;
  };
  await suite(t, open);

  const database = await open(V2);
  await ids(database);
  await server.stop();
  await t.rejects(ids(database), { kind: "unreachable", message: /PostgreSQL in DB/ });
  await server.start();
  t.equal((await ids(database)).length, 4, "it reconnects by itself");

  for (const url of [server.url.replace("mik:", "other:"), server.url.replace("@", "/#@"), `mysql://a:${PASSWORD}@b`]) {
    const error = await open(V2, url)
      .then(ids)
      .catch((error) => error);
    t.match(error.message, /DB/);
    t.notMatch(`${error.stack} ${JSON.stringify(error)}`, PASSWORD);
  }
});

t.test("no file is made until something is written, and then only its owner can read it", async (t) => {
  const { data, file, open } = embedded(t);
  const database = open(V1);
  await database.verify();
  t.same(await ids(database), []);
  t.notOk(existsSync(data));
  const writing = database.write([insert(1)]);
  await database.close();
  t.same(await writing, [[]], "closing finishes what was asked");
  t.equal(statSync(file).mode & 0o077, 0);
});

t.test("a newer format, and a file that is no database, are left untouched", async (t) => {
  const { data, file, open } = embedded(t);
  await open(V2).write([insert(1)]);
  const snapshot = () => readdirSync(data).map((name) => [name, readFileSync(join(data, name), "hex")]);
  const before = snapshot();
  await t.rejects(open(V1).write([insert(2)]), { kind: "newer" });
  t.same(snapshot(), before);

  writeFileSync(file, "not a database".repeat(100));
  await t.rejects(open(V1).write([insert(2)]), { kind: "damaged", message: file });
  t.equal(readFileSync(file, "utf8"), "not a database".repeat(100));
});

t.test("a full or read-only disk refuses writes, and reads go on", async (t) => {
  const database = embedded(t).open(V1);
  await database.write([insert(1)]);
  await database.read("PRAGMA max_page_count = 8");
  const [large, small] = await Promise.allSettled([
    database.write([insert(2, new Uint8Array(100_000))]),
    database.write([insert(3)]),
  ]);
  t.match(large.reason.fault, { status: 507, detail: /disk is full/ });
  t.equal(small.status, "fulfilled");

  await database.read("PRAGMA query_only = ON");
  await t.rejects(database.write([insert(4)]), { fault: { status: 503, detail: /read-only/ } });
  t.same(await ids(database), [1, 3]);
  await database.read("PRAGMA query_only = OFF");
  await database.write([insert(4)]);
  t.same(await ids(database), [1, 3, 4]);
});
