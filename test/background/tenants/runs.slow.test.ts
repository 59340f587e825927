/** Tenants' runs: who starts and sees them, what they store, and what ends them. */
import t from "tap";
import { mik } from "../../support/cli.ts";
import { serveProject, until } from "../../support/gateway.ts";
import { asTenant, client } from "../../support/tenants.ts";
import { openStore } from "../cases/restarts.ts";
import { manage, posting, scriptOf } from "../support.ts";
import { emit, newTenant, onBothEngines, tenantProject, withRuns } from "./support.ts";

const SECRET = 'sk "live"/9f8e7d6c';
const TABLES = ["mik_tenant_runs", "mik_tenant_steps", "mik_tenant_bundles"];

const settings = (isOpen) => `services = ["till"]
  [services.till]
  kind = "database"
  [tenants]
  max_schedules = 1
  [tenants.plain]
  max_schedules = 0
  [tenants.thrifty]
  rate_limit = "2/hour"
  [events.placed]
  scripts = ["work"]
  triggers = ["followed"]
  tenants = ${isOpen}
  retries = 0
  [events.followed]
  scripts = ["follow"]`;

await onBothEngines(t, async (t, url) => {
  const { dir, witness, configure } = await tenantProject(t, url, settings(true), {
    "migrations/till/001_sales.sql": "CREATE TABLE sales (id integer);",
    "scripts/work.ts": scriptOf('return "the platform\'s";'),
    "scripts/follow.ts": scriptOf(""),
  });
  const gateway = await serveProject(t, dir);
  const [api, admin, store] = [manage(gateway), client(gateway), await openStore(t, dir)];
  const [acme, rival] = [await newTenant(gateway, "acme"), await newTenant(gateway, "rival")];
  for (const tenant of [acme, rival])
    await tenant.write("work", "return [req.tenant, req.body];", { events: ["placed"] });
  const everything = async () =>
    JSON.stringify(await Promise.all(TABLES.map((table) => store.read(`SELECT * FROM ${table}`))));

  await t.test("an event starts the subscribers of the one tenant that it names", async (t) => {
    for (const tenant of [undefined, null, "nobody", "../acme", "acme"])
      t.equal(await emit(gateway, "placed", 1, tenant), "stored");
    t.has(await acme.found("status=completed"), [{ tenant: "acme", event: "placed", result: ["acme", 1] }]);
    t.same([(await acme.list()).length, await rival.list()], [1, []]);
    t.match(await emit(gateway, "followed", 1, "acme"), { code: "FORBIDDEN", message: /not open to tenants/ });
    t.match(await emit(gateway, "placed", 1, 7), { name: "TypeError" });
    await api.found("script=follow&status=completed", 5);
    const followed = (await api.get("/runs?script=follow")).runs.map(({ input }) => input);
    t.same(followed, Array(5).fill("the platform's"), "a tenant's result fires no triggers");
  });

  await t.test("a tenant's run cannot emit", async (t) => {
    await rival.write("shout", 'return host.emit("placed", 1, { tenant: "acme" }).catch(({ code }) => code);');
    t.has(await rival.finish("shout"), { result: "FORBIDDEN" });
  });

  await t.test("a transaction's event reaches its tenant through the outbox, once", async (t) => {
    const sell = (id, status) =>
      gateway.fetch("/run/relay/till", posting({ id, status, event: "placed", tenant: "rival" }));
    const sql = async (sql, ...params) => (await gateway.fetch("/run/relay/sql", posting({ sql, params }))).json();
    const emptied = () => until(async () => (await sql("SELECT id FROM mik_outbox")).length === 0);
    const inputs = async () => (await rival.list("event=placed")).map(({ input }) => input);
    await sell(20, 409);
    await sell(21, 201);
    t.same(await inputs(), [21]);
    await emptied();
    await sql("CREATE TABLE copies (format text, letter text)");
    await sql(
      "CREATE TRIGGER copy AFTER INSERT ON mik_outbox BEGIN INSERT INTO copies VALUES (new.format, new.letter); END",
    );
    await sell(22, 201);
    const [{ format, letter }] = await sql("SELECT * FROM copies");
    t.equal(format, "2", "a gateway that reads format 1 leaves it alone");
    const event = JSON.parse(letter);
    const earlierTenants = { ...event, id: "2", payload: "24", audience: { id: "rival", uid: "of an earlier tenant" } };
    for (const [id, row] of [event, { ...event, id: "1", payload: "23" }, earlierTenants].entries()) {
      await sql("INSERT INTO mik_outbox VALUES ($1, 'till', '2', $2)", String(id), JSON.stringify({ ...row }));
    }
    await until(async () => (await sql("SELECT id FROM mik_outbox WHERE id IN ('1', '2')")).length === 0);
    await sql("DELETE FROM mik_outbox");
    t.same(await inputs(), [23, 22, 21]);
  });

  await t.test("a tenant reaches only its own runs", async (t) => {
    const parent = await api.run("emit", { event: "placed", payload: "nested", tenant: "acme" });
    const [own] = await acme.list();
    t.has(own, { input: "nested", parent: null });
    t.has(await api.get(`/runs/${own.id}`), { tenant: "acme", parent: parent.id });
    t.same(await acme.list(`parent=${parent.id}`), []);
    for (const id of [own.id, parent.id]) {
      t.equal((await rival.get(`/runs/${id}`)).status, 404);
      for (const verb of ["cancel", "retry"]) t.equal((await rival.send("POST", `/runs/${id}/${verb}`)).status, 404);
    }
    for (const path of ["/runs", `/runs/${own.id}`, "/tenants/acme/runs"]) {
      t.equal((await client(gateway, rival.token).get(path)).status, 403, path);
    }
    t.equal((await rival.send("POST", "/runs", { script: "follow" })).status, 404, "nor the platform's scripts");
    t.same(new Set((await api.list("tenant=acme")).map(({ tenant }) => tenant)), new Set(["acme"]));
    t.same(await api.list("tenant=nobody"), []);
    await acme.ended(own.id);
    const traceFor = ({ token }) => client(gateway, token).get(`/requests/${own.id}`);
    t.has([await traceFor(acme), await traceFor(rival)], [{ body: { tenant: "acme" } }, { status: 404 }]);
  });

  await t.test("a tenant's token starts runs only where it is granted, and under its rate", async (t) => {
    const [plain, thrifty] = [await newTenant(gateway, "plain"), await newTenant(gateway, "thrifty")];
    for (const tenant of [plain, thrifty]) await tenant.write("work", "throw new Error('no stock');");
    const start = async (tenant) => (await tenant.send("POST", "/runs", { script: "work" })).status;
    t.equal(await start(plain), 403);
    const { body, headers } = await admin.send("POST", "/tenants/plain/runs", { script: "work" });
    t.equal(headers.get("location"), `/_mik/tenants/plain/runs/${body.id}`);
    t.has(await plain.ended(body.id), { status: "failed" });
    t.has(await plain.heard(/The run failed.*no stock/), { requestId: body.id, level: "error" });
    t.equal((await plain.send("POST", `/runs/${body.id}/retry`)).status, 403);
    t.same([await start(thrifty), await start(thrifty), await start(thrifty)], [202, 202, 429]);
  });

  await t.test("a run stays on its version with the current secrets, and counts once", async (t) => {
    const tenant = await newTenant(gateway, "pinned");
    const source = (version) => `await host.step("one", () => see("pinned one"));
      await host.step("two", () => see("pinned two"), { retries: 1, backoffMs: 1 });
      return ["${version}", host.secrets.KEY.length];`;
    await tenant.send("PUT", "/secrets/KEY", "short");
    await tenant.write("work", source("old"));
    witness.refuse("pinned two", 2);
    const { id, status, attempts } = await tenant.finish("work");
    t.same([status, attempts], ["failed", 2]);
    await tenant.write("work", source("new"));
    await tenant.send("PUT", "/secrets/KEY", "much longer");
    await tenant.send("POST", `/runs/${id}/retry`);
    t.same([(await tenant.ended(id)).result, witness.count("pinned one")], [["old", 11], 1]);
    t.same((await tenant.finish("work")).result, ["new", 11]);
    t.equal(
      (await tenant.get("/usage")).body.days.reduce((sum, { runs }) => sum + runs, 0),
      2,
    );

    witness.refuse("pinned two", 2);
    const orphan = await tenant.finish("work");
    await tenant.send("DELETE", "/scripts/work");
    await tenant.send("POST", `/runs/${orphan.id}/retry`);
    t.match((await tenant.ended(orphan.id)).error, { code: "SCRIPT_NOT_FOUND", message: /has deleted the script/ });
  });

  await t.test("a canary takes its share of runs", async (t) => {
    const tenant = await newTenant(gateway, "trying");
    await tenant.write("work", 'return "live";');
    await tenant.write("work?weight=50", 'return "canary";');
    const runs = await Promise.all(Array.from({ length: 40 }, () => tenant.finish("work")));
    t.same(new Set(runs.map(({ result }) => result)), new Set(["live", "canary"]));
  });

  let sealed;
  await t.test("no record of a run holds a secret, and a replay is exact", async (t) => {
    await acme.send("PUT", "/secrets/KEY", SECRET);
    await acme.send("PUT", "/secrets/PIN", "73920184");
    await acme.write(
      "leak",
      `const { KEY, PIN } = host.secrets;
      const written = ${JSON.stringify(SECRET)};
      const got = await host.step("use " + written, () => ({ [KEY]: KEY, pin: Number(PIN), inner: JSON.stringify([KEY]) }));
      const bytes = await host.step("bytes", () => new TextEncoder().encode(KEY));
      const caught = await host.step("throw", () => { throw Object.assign(new Error(KEY), { [KEY]: 1 }); }).catch((e) => e);
      await host.step("last " + written, () => see("leak", { got, text: new TextDecoder().decode(bytes) }).catch(() => { throw new Error(KEY); }));
      return { got, caught: caught.message };`,
    );
    const traces = [/9f8e7d6c/, /73920184/, new RegExp(Buffer.from(SECRET).toString("base64").slice(0, 20))];
    const check = async (what) => {
      const text = (await everything()) + JSON.stringify(await acme.logs());
      t.same(
        traces.filter((trace) => trace.test(text)),
        [],
        what,
      );
    };
    witness.refuse("leak", 2);
    const failed = await acme.finish("leak");
    sealed = await acme.finish("leak");
    t.has(failed, { error: { step: "last [secret]", message: "[secret]" }, steps: [{ name: "use [secret]" }] });
    t.notMatch(JSON.stringify((await admin.get(`/requests/${failed.id}`)).body), "9f8e7d6c", "nor does its trace");
    await check("after a failure");

    await acme.send("PUT", "/secrets/KEY", "another-one");
    await acme.send("POST", `/runs/${failed.id}/retry`);
    const { result } = await acme.ended(failed.id);
    const got = { [SECRET]: SECRET, pin: 73920184, inner: JSON.stringify([SECRET]) };
    t.same(witness.of("leak").at(-1), { what: "leak", got, text: SECRET }, "the replay has the values of that time");
    t.has(result, { got: { "[secret]": "[secret]", pin: "[secret]", inner: '["[secret]"]' } });
    await check("after a replay with a changed secret");
  });

  await t.test(
    "mik runs takes a tenant's token, or --tenant",
    { skip: url && "it is the same on both engines" },
    async (t) => {
      const runs = (...args) => mik(["runs", ...args, "--url", gateway.url], { cwd: dir });
      const started = await runs("start", "work", "--input", "5", "--wait", "--token", rival.token);
      t.match(started, { code: 0, stdout: /completed\trival\/work\tby hand[\s\S]*result: \["rival",5\]/ });
      const listed = await runs("list", "--tenant", "rival", "--limit", "1");
      t.equal(listed.stdout.split("\t")[0], started.stdout.split("\t")[0]);
    },
  );

  await t.test("deleting a tenant stops and removes its runs, and its successor has none", async (t) => {
    const other = await serveProject(t, dir);
    const doomed = await newTenant(gateway, "doomed");
    await doomed.write("work", 'await host.step("a", () => 1); await see("doomed held"); await see("doomed after");', {
      events: ["placed"],
    });
    const release = witness.hold("doomed held");
    await emit(gateway, "placed", "doomed's", "doomed", 40);
    await witness.seen("doomed held", 2);
    const [{ id, tenant_uid: uid }] = await store.read(
      "SELECT id, tenant_uid FROM mik_tenant_runs WHERE tenant = 'doomed' AND status = 'running'",
    );
    t.equal((await client(other).send("DELETE", "/tenants/doomed")).status, 204);
    const successor = await newTenant(other, "doomed");
    await successor.write("work", 'await see("successor");');
    await successor.finish("work");
    await successor.write("ping", "");
    await until(async () => (await asTenant(gateway, successor).run("ping")).status === 204);
    t.equal((await successor.list()).length, 1);
    await until(async () => !new RegExp(`${uid}|${id}`).test(await everything()));
    release();
    await successor.finish("work");
    t.same([witness.count("doomed after"), witness.count("successor")], [0, 2]);
  });

  await t.test("an event that is closed stops its runs, and a lost key fails a replay", async (t) => {
    const waiting = await acme.start("work");
    await acme.ended(waiting);
    await gateway.close();
    await store.write([
      {
        sql: "UPDATE mik_tenant_runs SET status = 'queued', ended_at = NULL, wake_at = NULL, event = 'placed' WHERE id = $1",
        values: [waiting],
      },
    ]);
    configure(gateway, settings(false), "cd".repeat(32));
    const next = await serveProject(t, dir);
    const tenant = withRuns(asTenant(next, acme));
    t.match((await tenant.ended(waiting)).error, { code: "FORBIDDEN", message: /no longer open to tenants/ });
    t.has(await emit(next, "placed", 1, "rival"), { code: "FORBIDDEN" });
    t.has(await withRuns(asTenant(next, rival)).heard(/no longer open/), { script: "work" });

    for (const name of ["KEY", "PIN"]) await tenant.send("DELETE", `/secrets/${name}`);
    await tenant.send("POST", `/runs/${sealed.id}/retry`);
    t.match((await tenant.ended(sealed.id)).error, { code: "CONFLICT", message: /sealed under a key/ });
  });
});
