import t from "tap";
import { until } from "../../support/gateway.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { drive, drivenModule, GRANTS, serveDriven } from "./support.ts";

const SCHEMA = `
  CREATE TABLE things (id BIGINT PRIMARY KEY, flag BOOLEAN, ratio DOUBLE PRECISION, price NUMERIC, note TEXT,
    data BYTEA, at TIMESTAMPTZ, naive TIMESTAMP, day DATE, doc JSONB);
  CREATE TABLE marks (name TEXT PRIMARY KEY);
  CREATE TABLE children (mark TEXT NOT NULL REFERENCES marks (name), age INT CHECK (age > 0));
  CREATE TABLE counter (count INT);
  INSERT INTO counter VALUES (0);`;
const ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i % 2 FROM n) SELECT max(i) FROM n";
const QUERY_ERROR = { name: "ServiceError", code: "QUERY_ERROR" };
const refused = (message) => ({ ...QUERY_ERROR, message });

async function suite(t, dialect, url) {
  const module = await drivenModule();
  const files = { "migrations/db/1.sql": SCHEMA, "modules/hasty.wasm": module, "modules/denied.wasm": module };
  const hastyToml = `[modules.hasty]\n${GRANTS}\ntimeout_ms = 2000\ncpu_ms = 1000\nmemory_mb = 32`;
  const { gateway, db, handle, post, steps } = await serveDriven(t, { db: url }, files, hastyToml);
  const hasty = drive(gateway, "/run/hasty");
  const marks = async () => (await db.query("SELECT name FROM marks ORDER BY name")).map(({ name }) => name);
  const mark = (name) => `INSERT INTO marks VALUES ('${name}')`;
  t.afterEach(() => db.execute("DELETE FROM marks"));

  t.test("values come back as they went in", async (t) => {
    t.equal(await db.dialect(), dialect);
    const at = new Date("2024-02-29T23:59:58.123Z");
    const text = "it's $2; 😀 \\ \uFEFF";
    const doc = { list: [1, null, "é"] };
    const data = Uint8Array.of(0, 255, 128);
    const full = {
      id: 2n ** 63n - 1n,
      flag: true,
      ratio: 0.1,
      price: 12.5,
      note: text,
      data,
      at,
      naive: at,
      day: "2024-02-29",
      doc,
    };
    const edge = {
      ...full,
      id: -(2n ** 63n),
      flag: false,
      ratio: -Infinity,
      price: 3,
      note: "",
      data: new Uint8Array(0),
      doc: [],
    };
    const empty = { ...Object.fromEntries(Object.keys(full).map((name) => [name, null])), id: Number.MAX_SAFE_INTEGER };
    for (const row of [full, edge, empty]) {
      const insert = "INSERT INTO things VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) RETURNING *";
      t.strictSame(await db.queryOne(insert, Object.values(row)), row);
      // On SQLite, a read by key takes a shorter way once it has come again.
      for (let time = 0; time < 4; time++)
        t.strictSame(await db.query("SELECT * FROM things WHERE id = $1", [row.id]), [row]);
    }
    t.strictSame(await db.query("SELECT count(*) AS n, sum(price) AS total FROM things WHERE at >= $1", [at]), [
      { n: 2, total: 15.5 },
    ]);
    t.equal(await db.queryOne("SELECT * FROM things WHERE id = $1", [5]), null);
    t.equal(await db.execute("UPDATE things SET flag = $1 WHERE flag IS NOT NULL", [true]), 2);
    t.equal(await db.execute("SELECT * FROM things"), 0);
  });

  t.test("parameters repeat, come in any order, and are not found in literals or comments", async (t) => {
    const sql = `SELECT CAST($2 AS TEXT) AS a, '$3 '';' AS "$4", /* $5 ; */ CAST($1 AS INT) AS b, $2 || '?' AS c -- $6\n;`;
    t.strictSame(await db.query({ text: sql, params: [7, "x"] }), [{ a: "x", $4: "$3 ';", b: 7, c: "x?" }]);
    await t.rejects(db.query("SELECT $1", []), refused(/takes 1 parameters, and got 0/));
    await t.rejects(db.query("SELECT $2", [1, 2]), refused(/skips \$1/));
    await t.rejects(db.query("SELECT $1", ["a\0b"]), refused(/U\+0000/));
    await t.rejects(db.query("SELECT $1", [Number.NaN]), refused(/NaN/));
    await t.rejects(db.query("SELECT $1", [undefined]), { name: "TypeError", message: /\$1 is undefined/ });
    await t.rejects(db.query("SELECT $1", [2n ** 63n]), { name: "RangeError" });
    await t.rejects(db.query("SELECT ?", []), QUERY_ERROR);
  });

  t.test("a broken constraint is named the same way", async (t) => {
    await db.execute(mark("a"));
    const cases = {
      unique: mark("a"),
      "foreign-key": "INSERT INTO children VALUES ('b', 1)",
      "not-null": "INSERT INTO children VALUES (NULL, 1)",
      check: "INSERT INTO children VALUES ('a', 0) RETURNING age",
    };
    for (const [violation, sql] of Object.entries(cases))
      await t.rejects(db.execute(sql), { ...QUERY_ERROR, violation });
  });

  t.test("a repeated read sees new rows and new columns", async (t) => {
    await db.execute("CREATE TABLE growing (id INTEGER PRIMARY KEY)");
    await db.execute("INSERT INTO growing VALUES (1)");
    const read = (id) => db.queryOne("SELECT * FROM growing WHERE id = $1", [id]);
    for (let time = 0; time < 4; time++) await read(1);
    await db.execute("INSERT INTO growing VALUES (2)");
    t.strictSame(await read(2), { id: 2 });
    await db.execute("ALTER TABLE growing ADD COLUMN done BOOLEAN DEFAULT TRUE");
    for (let time = 0; time < 4; time++) t.strictSame(await read(1), { id: 1, done: true });
  });

  t.test("a connection that has explained a statement still sees the others' writes", async (t) => {
    for (let count = 1; count <= 4; count++) {
      const reads = ["EXPLAIN SELECT * FROM marks", `SELECT ${count} FROM marks`, `SELECT ${count} FROM marks`];
      for (const sql of reads) await db.query(sql);
      const { end } = await steps(...reads.map((outside) => ({ outside })), mark(count));
      t.strictSame(end, { value: "committed" });
      const counts = await Promise.all(Array.from({ length: 4 }, async () => (await marks()).length));
      t.strictSame(counts, Array(4).fill(count));
    }
  });

  t.test("a result has a size limit", async (t) => {
    const rows = (count) =>
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count}) SELECT i, CAST($1 AS TEXT) AS s FROM n`;
    t.equal((await db.query(rows(1000), ["x".repeat(100)])).length, 1000);
    for (const count of [1000, 1e9]) await t.rejects(db.query(rows(count), ["x".repeat(10_000)]), refused(/over 8 MB/));
  });

  t.test("what was not granted looks absent", async (t) => {
    const denied = await drive(gateway, "/run/denied")
      .db.query("SELECT 1")
      .catch((error) => error);
    const absent = await handle("database", "nope")
      .query("SELECT 1")
      .catch((error) => error);
    t.has(denied, { code: "SERVICE_NOT_FOUND", message: absent.message.replace("nope", "db") });
    await t.rejects(handle("database", "cache").query("SELECT 1"), { code: "SERVICE_NOT_FOUND" });
  });

  t.test("nothing is left on a connection", async (t) => {
    const statements = ["BEGIN", "/**/ commit", "SAVEPOINT a", "SET search_path = x", "PRAGMA foreign_keys = OFF"];
    for (const sql of [...statements, "EXPLAIN PRAGMA foreign_keys = OFF", "SELECT 1; BEGIN", ""]) {
      await t.rejects(db.execute(sql), QUERY_ERROR, sql);
    }
    const { outcomes } = await steps("CREATE TEMP TABLE scratch AS SELECT 1 AS n", "SELECT n FROM scratch");
    t.strictSame(outcomes[1], { value: [{ n: 1 }] });
    for (let time = 0; time < 4; time++) await t.rejects(db.query("SELECT n FROM scratch"), QUERY_ERROR);
    if (dialect !== "postgres") return;
    await db.query("SELECT set_config('application_name', 'left', false), pg_advisory_lock(1)");
    await until(async () => (await db.query("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'")).length === 0);
    t.strictSame(await db.query("SELECT 1 FROM pg_stat_activity WHERE application_name = 'left'"), []);
  });

  if (dialect === "sqlite") {
    t.test("no other file can be reached", async (t) => {
      const path = `${gateway.dir}/mik.toml`;
      const statements = [`ATTACH '${path}.db' AS other`, `VACUUM INTO '${path}.db'`, `SELECT "ReadFile"('${path}')`];
      statements.push(
        `SELECT writefile('${path}.db', 'x')`,
        `SELECT * FROM 'fsdir'('${path}')`,
        "SELECT sha3_query('SELECT 1')",
      );
      for (const sql of statements) await t.rejects(db.query(sql), refused(/^A module cannot/), sql);
    });

    t.test("text that is not UTF-8 fails one query at most", async (t) => {
      await db.execute("INSERT INTO things (id, note) VALUES (1, 'fine'), (2, CAST($1 AS TEXT))", [Uint8Array.of(255)]);
      await t.rejects(db.query("SELECT note FROM things"), refused(/not UTF-8/));
      const read = (id) => db.queryOne("SELECT note FROM things WHERE id = $1", [id]);
      for (let time = 0; time < 4; time++) t.strictSame(await read(1), { note: "fine" });
      await t.rejects(read(2), refused(/not UTF-8/), "on the guest's own thread too");
    });

    t.test("text that holds U+0000 reads the same, cold and warm", async (t) => {
      await db.execute("INSERT INTO things (id, note) VALUES (3, 'a' || char(0) || 'b')");
      for (let time = 0; time < 6; time++)
        t.strictSame(await db.query("SELECT id, note FROM things WHERE id = $1", [3]), [{ id: 3, note: "a" }]);
      t.strictSame(await db.queryOne("SELECT CAST(note AS BLOB) AS whole FROM things WHERE id = 3"), {
        whole: Uint8Array.of(97, 0, 98),
      });
    });

    t.test("parameters may be question marks, as query builders write them", async (t) => {
      t.strictSame(await db.query("SELECT ? AS a, '?' AS b, ? AS c", [1, "x"]), [{ a: 1, b: "?", c: "x" }]);
      for (const sql of ["SELECT ?, $1", "SELECT ?2, ?1"]) await t.rejects(db.query(sql, [1, 2]), refused(/as \$1/));
    });
  }

  t.test("a transaction commits, or rolls back when it throws", async (t) => {
    const done = await steps(mark("a"), { afterCommit: "a" }, { outside: "SELECT name FROM marks" });
    t.strictSame(done, { outcomes: [{ value: [] }, { value: [] }, { ran: "a" }], end: { value: "committed" } });
    const thrown = await steps(mark("b"), { afterCommit: "b" }, "throw");
    t.has(thrown, { outcomes: { length: 1 }, end: { error: { message: "as asked" } } });
    t.strictSame(await marks(), ["a"]);
    t.match(await (await post("/stale")).json(), { error: refused(/has ended/) });
  });

  t.test("a failed statement dooms its transaction, unless a nested one holds it", async (t) => {
    const doomed = await steps(mark("a"), mark("a"), mark("b"));
    t.match(doomed, {
      outcomes: [{}, { error: QUERY_ERROR }, { error: refused(/rolled back/) }],
      end: { error: QUERY_ERROR },
    });
    const failing = { nested: [mark("d"), { afterCommit: "d" }, mark("c")] };
    const { outcomes } = await steps(mark("c"), failing, { nested: [mark("e"), { afterCommit: "e" }] });
    t.strictSame(
      outcomes.flatMap(({ ran }) => ran ?? []),
      ["e"],
    );
    t.strictSame(await marks(), ["c", "e"]);
  });

  t.test("a request cannot wait for its own transaction", async (t) => {
    const { outcomes } = await steps(mark("a"), { outside: mark("a") }, { second: true });
    t.match(outcomes.slice(1), Array(2).fill({ error: refused(/has a transaction open/) }));
    t.strictSame(await marks(), ["a"]);
  });

  t.test("a transactional route commits only a success", async (t) => {
    const statuses = {
      throw: 500,
      error: 409,
      guard: 422,
      invalid: 500,
      unsendable: 500,
      spin: 504,
      wait: 504,
      ok: 200,
    };
    for (const ending of [...Object.keys(statuses), "trap", "recurse"]) {
      const { status } = await (statuses[ending] && statuses[ending] !== 504 ? post : hasty.post)(
        `/transactional/${ending}`,
      );
      t.match(String(status), statuses[ending] ? String(statuses[ending]) : /^5/, ending);
      // This waits for the row's lock, and breaks the key if the row was committed.
      if (ending !== "ok") t.equal(await db.execute(mark(ending)), 1);
    }
    await t.rejects(db.execute(mark("ok")), { violation: "unique" });
  });

  t.test("a hang-up rolls back and frees the connection", async (t) => {
    const cache = handle("cache", "cache");
    for (let time = 0; time < 12; time++) {
      await cache.delete("wrote wait");
      const client = new AbortController();
      const answer = post("/transactional/wait", null, { signal: client.signal });
      await until(() => cache.exists("wrote wait"));
      client.abort();
      await t.rejects(answer);
    }
    t.equal(await db.execute(mark("wait")), 1);
  });

  t.test("a deadline cancels a running query", async (t) => {
    const writing = `INSERT INTO marks SELECT CAST((${ENDLESS}) AS TEXT)`;
    await Promise.all([ENDLESS, writing].map((sql) => t.rejects(hasty.db.query(sql), { code: "TIMEOUT" })));
    t.equal(await db.execute(mark("after")), 1);
    const running = "SELECT 1 FROM pg_stat_activity WHERE state = 'active' AND query LIKE $1";
    if (dialect === "postgres") await until(async () => (await db.query(running, ["%RECURSIVE%"])).length === 0);
  });

  t.test("concurrent writers all get their turn", async (t) => {
    const answers = await Promise.all(Array.from({ length: 30 }, async () => (await post("/increment")).json()));
    t.strictSame(
      answers.map(({ count }) => count).sort((a, b) => a - b),
      [...Array(30).keys()],
    );
  });
}

t.test("SQLite", (t) => suite(t, "sqlite"));
t.test("PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => suite(t, "postgres", (await postgres(t)).url));
