/** Events from a transactional route, with everything on SQLite and everything on PostgreSQL. */
import t from "tap";
import { firstIdAt } from "#gateway/background/ids";
import { startMik } from "../support/cli.ts";
import { project, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { openStore } from "./cases/restarts.ts";
import { manage, onEngine, posting, relayModule, scriptOf, startWitness } from "./support.ts";

async function suite(t, url) {
  const witness = await startWitness(t);
  const settings = `${witness.settings}
    services = ["till", "other"]
    [services.till]
    kind = "database"
    ${url ? 'url_env = "CLUSTER_URL"' : ""}
    [services.other]
    kind = "database"
    [events.sold]
    scripts = ["receipt", "restock"]
    [events.paid]`;
  const dir = project(t, {
    ...onEngine(url, settings),
    "migrations/till/001_sales.sql": "CREATE TABLE sales (id integer);",
    "modules/relay.wasm": await relayModule(),
    "scripts/receipt.ts": scriptOf(""),
    "scripts/restock.ts": scriptOf(""),
    "scripts/sells.ts": scriptOf('return host.call("relay", { method: "POST", path: "/till", body: req.body });'),
  });
  const start = () => startMik(t, ["run", "--port", "0"], { cwd: dir });
  let gateway = await start();
  const store = await openStore(t, dir);

  const sale = (id, more) => ({ id, event: "sold", status: 201, ...more });
  const sell = async (...given) => (await gateway.fetch("/run/relay/till", posting(sale(...given)))).status;
  const sql = async (sql, ...params) => (await gateway.fetch("/run/relay/sql", posting({ sql, params }))).json();
  const runsOf = (id) => store.read("SELECT parent, depth FROM mik_runs WHERE input = $1", [String(id)]);
  const emptied = () => until(async () => (await sql("SELECT id FROM mik_outbox")).length === 0);

  await t.test("the first commits, all at once, each have their runs before they answer", async (t) => {
    t.equal(await sell(1, { status: 409 }), 409);
    const outcomes = [2, 3, 4, 5, 6].map(async (id) => [await sell(id), (await runsOf(id)).length]);
    t.same(await Promise.all(outcomes), Array(5).fill([201, 2]));
    t.same(await runsOf(1), []);
    await emptied();
  });

  await t.test("with a second transaction open, the event needs both to commit", async (t) => {
    await sell(10, { nested: true, status: 409 });
    await sell(11, { nested: true });
    t.same([(await runsOf(10)).length, (await runsOf(11)).length], [0, 2]);
  });

  await t.test("in a run, the event is that run's", async (t) => {
    const { id } = await manage(gateway).run("sells", sale(20));
    t.same(await runsOf(20), Array(2).fill({ parent: id, depth: 1 }));
  });

  await t.test("a crash loses no event that was committed, and emits none that was not", async (t) => {
    await emptied();
    await store.write([{ sql: "ALTER TABLE mik_runs RENAME COLUMN once TO out_of_order" }]);
    t.equal(await sell(30), 201, "it is safe, though its runs cannot be stored");
    const [row] = await sql("SELECT id, service, format, letter FROM mik_outbox");
    witness.hold("uncommitted");
    const cutOff = t.rejects(sell(31, { wait: "uncommitted" }));
    await witness.seen("uncommitted");
    gateway.child.kill("SIGKILL");
    await Promise.all([gateway.exited, cutOff]);
    await store.write([{ sql: "ALTER TABLE mik_runs RENAME COLUMN out_of_order TO once" }]);
    t.same(await runsOf(30), []);

    gateway = await start();
    await emptied();
    t.same(await sql("SELECT id FROM sales WHERE id >= 30"), [{ id: 30 }]);
    t.same([(await runsOf(30)).length, (await runsOf(31)).length], [2, 0]);

    const insert = (...values) => sql("INSERT INTO mik_outbox VALUES ($1, $2, $3, $4)", ...values);
    await insert("0", "till", row.format, JSON.stringify({ id: "0", event: "retired", payload: "1" }));
    await insert(...Object.values(row));
    await until(async () => (await sql("SELECT id FROM mik_outbox")).length === 1);
    t.equal((await runsOf(30)).length, 2, "a row that outlived its delivery adds no run");
    t.same(await sql("SELECT id FROM mik_outbox"), [{ id: "0" }], "an undeclared event stays, and holds up no other");
    await until(() => /row 0 of mik_outbox stays there.*retired/.test(gateway.output.stdout));

    const tomorrows = { ...JSON.parse(row.letter), id: firstIdAt(Date.now() + 86_400_000), payload: "32" };
    await insert(tomorrows.id, "till", row.format, JSON.stringify(tomorrows));
    await t.resolves(
      until(async () => (await runsOf(32)).length === 2),
      "a row from a clock that was a day ahead does not wait for that day",
    );
  });

  await t.test("a signal whose row outlives its delivery is stored once", async (t) => {
    const signals = () => store.read("SELECT payload FROM mik_signals");
    const rows = () => sql("SELECT id, service, format, letter FROM mik_outbox WHERE format = '3'");
    await store.write([{ sql: "ALTER TABLE mik_relayed_signals RENAME TO out_of_order" }]);
    t.equal((await gateway.fetch("/run/relay/pay", posting({ key: "k", status: 201 }))).status, 201);
    const [row] = await rows();
    t.same(await signals(), []);
    await store.write([{ sql: "ALTER TABLE out_of_order RENAME TO mik_relayed_signals" }]);
    await sql("DELETE FROM mik_outbox WHERE id = $1", row.id);
    const old = { ...JSON.parse(row.letter), id: firstIdAt(1) };
    for (const _ of [1, 2]) {
      await sql("INSERT INTO mik_outbox VALUES ($1, $2, $3, $4)", old.id, "till", row.format, JSON.stringify(old));
      await until(async () => (await rows()).length === 0);
    }
    t.same(await signals(), [{ payload: "201" }]);
  });

  await t.test("a transaction that cannot take its event is rolled back", async (t) => {
    await sql("ALTER TABLE mik_outbox DROP COLUMN letter");
    t.equal(await sell(40), 500);
    t.same([await sql("SELECT id FROM sales WHERE id = 40"), await runsOf(40)], [[], []]);
  });
}

// Both spend most of their time waiting for sweeps.
t.jobs = 2;
t.test("embedded", (t) => suite(t));
t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => suite(t, (await postgres(t)).url));
