/** What one tenant's runs can take from the others' and the platform's. */
import t from "tap";
import { serveProject, until } from "../../support/gateway.ts";
import { openStore } from "../cases/restarts.ts";
import { manage, scriptOf } from "../support.ts";
import { emit, newTenant, onBothEngines, tenantProject } from "./support.ts";

const BACKLOG = 50_000;

const SETTINGS = `[runs]
  max_concurrent = 8
  max_queued = ${BACKLOG + 2}
  keep_runs = 2
  [tenants]
  max_schedules = 1
  timeout_ms = 300000
  [scripts.slow]
  timeout_ms = 300000
  [events.theirs]
  tenants = true
  [events.both]
  tenants = true
  scripts = ["quick"]
  [events.ours]
  scripts = ["slow"]`;

/** Copies of the tenant's slow run, which are older than any other. */
const GROW = `WITH RECURSIVE numbers (n) AS (SELECT CAST($1 AS integer) UNION ALL SELECT n + 1 FROM numbers WHERE n < $2)
  INSERT INTO mik_tenant_runs (id, tenant_uid, tenant, status, kind, target, depth, retries, backoff_ms, ticket, created_at,
    due_at, bytes, input)
  SELECT '0000000000000000000000' || (100000 + n), tenant_uid, tenant, 'queued', kind, target, 0, 0, 0, ticket, 1, 1, 0, ''
  FROM numbers, (SELECT * FROM mik_tenant_runs WHERE tenant = 'greedy' AND target = 'work' LIMIT 1) AS model`;

await onBothEngines(t, async (t, url) => {
  const { dir, witness } = await tenantProject(t, url, SETTINGS, {
    "scripts/quick.ts": scriptOf(""),
    "scripts/slow.ts": scriptOf('await see("platform");'),
  });
  const gateway = await serveProject(t, dir);
  const store = await openStore(t, dir);
  const [greedy, quiet] = [await newTenant(gateway, "greedy"), await newTenant(gateway, "quiet")];
  const events = ["theirs", "both"];
  await greedy.write("work", 'await see("greedy");', { events });
  await greedy.write("quick", "");
  await quiet.write("work", "", { events });
  const kept = [await manage(gateway).run("quick"), await quiet.finish("work")];
  for (let count = 0; count < 4; count++) await greedy.finish("quick");

  witness.hold("greedy");
  await emit(gateway, "theirs", 1, "greedy", 2);
  await witness.seen("greedy", 2);
  for (let from = 0; from < BACKLOG; from += 5000) await store.write([{ sql: GROW, values: [from, from + 4999] }]);

  await gateway.close();
  const second = await serveProject(t, dir);
  const api = manage(second);
  const endedOf = (query, count) => api.found(`${query}&status=completed`, count);

  await t.test("one tenant's runs evict nobody else's", async (t) => {
    await until(async () => (await api.list("tenant=greedy&status=completed")).length === 2);
    for (const { id } of kept) t.has(await api.get(`/runs/${id}`), { status: "completed" });
  });

  await t.test("a backlog of 50,000 slow runs holds up no other tenant, nor the platform", async (t) => {
    await witness.seen("greedy", 4);
    t.equal(await emit(second, "both", 1, "quiet"), "stored");
    await Promise.all([endedOf("tenant=quiet&event=both"), endedOf("script=quick&event=both")]);
    t.equal((await api.list("tenant=greedy&status=running")).length, 2, "it has a quarter of the free places");
  });

  await t.test("a tenant's full queue fails its own runs in plain sight, and no emit", async (t) => {
    t.equal(await emit(second, "both", "surplus", "greedy"), "stored");
    const [run] = await api.list("tenant=greedy&status=failed");
    t.match(run, { attempts: 0, error: { code: "RATE_LIMITED", message: `has ${BACKLOG + 2} unfinished runs` } });
    t.match((await api.get("/tenants/greedy/logs")).logs.at(-1), { requestId: run.id, message: /without an attempt/ });
    await endedOf("script=quick&event=both", 2);
    t.equal((await api.call("POST", "/tenants/greedy/runs", { script: "quick" })).status, 503);
    t.equal((await api.call("POST", `/tenants/greedy/runs/${run.id}/retry`)).status, 503);
    t.equal((await api.call("POST", "/tenants/quiet/runs", { script: "work" })).status, 202);
  });

  await t.test("the platform's backlog holds up no tenant", async (t) => {
    witness.hold("platform");
    await emit(second, "ours", 1, null, 50);
    await witness.seen("platform", 8);
    await emit(second, "theirs", 1, "quiet");
    await endedOf("tenant=quiet&event=theirs");
    t.equal((await api.list("script=slow&status=queued")).length, 42);
  });
});

t.test("tenants take turns", async (t) => {
  const { dir, witness } = await tenantProject(
    t,
    undefined,
    SETTINGS.replace("max_concurrent = 8", "max_concurrent = 2"),
  );
  const gateway = await serveProject(t, dir);
  const ids = ["a", "b", "c", "d"];
  const release = witness.hold("turn");
  for (const id of ids) {
    await (await newTenant(gateway, id)).write("work", 'await see("turn", { id: req.tenant });', {
      events: ["theirs"],
    });
    await emit(gateway, "theirs", 1, id, 20);
  }
  release();
  await witness.seen("turn", 30);
  const first = witness.of("turn").slice(0, 30);
  t.same(
    ids.filter((id) => first.filter((each) => each.id === id).length < 3),
    [],
  );
});

t.test("a tenant's runs cannot fill the platform's queue through a module", async (t) => {
  const { dir, witness } = await tenantProject(t, undefined, SETTINGS.replace(/max_queued = \d+/, "max_queued = 20"), {
    "scripts/slow.ts": scriptOf('await see("platform");'),
  });
  const gateway = await serveProject(t, dir);
  witness.hold("platform");
  const greedy = await newTenant(gateway, "greedy");
  await greedy.write(
    "flood",
    `for (let payload = 0; payload < 40; payload++) {
      const { body } = await host.call("relay", { method: "POST", path: "/emit", body: { event: "ours", payload } });
      if (body?.[1]) return body[1];
    }`,
  );
  t.has(await greedy.finish("flood"), { result: "RATE_LIMITED" });
  t.equal(await emit(gateway, "ours", 1), "stored");
});
