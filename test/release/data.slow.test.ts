/** The release stores data of every format, and stops. Main then starts on that data, with the same `mik.toml`. */
import { writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import t from "tap";
import { until } from "../support/gateway.ts";
import { unlessInstalled } from "../support/servers.ts";
import { asTenant, client, createTenant, read } from "../support/tenants.ts";
import { main, release, unlessReleaseBuilt } from "./builds.ts";
import { askOld, oldProject, onBothEngines } from "./project.ts";

const DAY_MS = 86_400_000;
const today = () => Math.floor(Date.now() / DAY_MS);

const greeter = (version) => `import { ok, script, z } from "mik-sdk";
  export default script({ query: z.object({ n: z.int() }) }, async (req, host) => {
    const { body } = await host.call("old", { method: "POST", path: "/length", body: [1, 2] });
    return ok({ version: ${version}, tenant: req.tenant, product: req.query.n * body.length });
  });`;

const showRun = async (gateway, id) => (await client(gateway).get(`/runs/${id}`)).body;
const runsOfEvents = async (gateway) => (await client(gateway).get("/runs?event=noted")).body.runs;
const outboxRows = (gateway) => askOld(gateway, "/sql", { sql: "SELECT id FROM mik_outbox" });

function untilRun(gateway, id, condition) {
  return until(async () => {
    const run = await showRun(gateway, id);
    return condition(run) && run;
  });
}
const hasEnded = ({ endedAt }) => endedAt !== null;
const isBackingOff = ({ status, steps }) => status === "queued" && steps.at(-1)?.status === "waiting";

/** Starts a run whose step "ship" fails, and gives it once it waits for a retry or, with no back-off, has failed. */
async function stallOrder(gateway, upstream, id, backoffMs) {
  upstream.failing.add(`/${id}/ship`);
  const input = { upstream: upstream.url, id, backoffMs };
  const { body } = await client(gateway).send("POST", "/runs", { script: "order", input });
  return untilRun(gateway, body.id, backoffMs > 0 ? isBackingOff : hasEnded);
}

/** Makes the release's store refuse new runs, so that an event stays in the outbox. Gives what undoes that. */
async function refuseNewRuns({ dir, postgresUrl }) {
  const require = createRequire(join(release.root, "package.json"));
  if (postgresUrl) {
    const database = new (require("pg").Client)(postgresUrl);
    await database.connect();
    await database.query("CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END'");
    await database.query("CREATE TRIGGER refuse BEFORE INSERT ON mik_runs EXECUTE FUNCTION refuse()");
    return () => database.query("DROP FUNCTION refuse CASCADE").finally(() => database.end());
  }
  const database = new (require("libsql"))(join(dir, ".mik", "runs.db"));
  database.exec("PRAGMA busy_timeout = 30000");
  database.exec("CREATE TRIGGER refuse BEFORE INSERT ON mik_runs BEGIN SELECT RAISE(ABORT, 'refused'); END");
  return () => {
    database.exec("DROP TRIGGER refuse");
    database.close();
  };
}

async function upload(tenant, name, source) {
  const { status, body } = await tenant.deploy(name, source);
  if (status >= 400) throw new Error(`Cannot upload ${name}: ${JSON.stringify(body)}`);
}

async function storeTenants(gateway) {
  const first = await createTenant(gateway, "acme");
  const acme = asTenant(gateway, (await first.send("POST", "/token")).body);
  for (const version of [1, 2, 3]) await upload(acme, "greet", greeter(version));
  await acme.send("POST", "/scripts/greet/rollback");
  const listing = (await client(gateway).get("/tenants")).body.tenants;
  const { versions } = (await acme.get("/scripts/greet/versions")).body;
  return { token: acme.token, revokedToken: first.token, listing, versions };
}

async function spendQuota(gateway) {
  const day = today();
  const thrifty = await createTenant(gateway, "thrifty");
  await upload(thrifty, "ping", "export default () => ({});");
  for (let count = 0; count < 3; count++) await thrifty.run("ping");
  return { day, token: thrifty.token };
}

async function storeWithRelease(t, old) {
  const gateway = await release.serve(t, old.dir);
  const tenants = await storeTenants(gateway);
  const quota = await spendQuota(gateway);
  const { link } = await askOld(gateway, "/keep", { key: "notes/é 1.md", text: "# Kept" });
  const objects = await askOld(gateway, "/kept");
  const failed = await stallOrder(gateway, old.upstream, "failed", 0);
  const distant = await stallOrder(gateway, old.upstream, "distant", DAY_MS);
  const due = await stallOrder(gateway, old.upstream, "due", 4000);
  const completed = await untilRun(gateway, (await runsOfEvents(gateway)).at(-1).id, hasEnded);

  const acceptRuns = await refuseNewRuns(old);
  await askOld(gateway, "/emit-in-transaction", { mark: "undelivered" });
  t.equal((await outboxRows(gateway)).length, 1, "the release leaves a row in the outbox");
  t.notOk(
    (await runsOfEvents(gateway)).some(({ input }) => input.mark),
    "and has no run for it",
  );
  await gateway.stop();
  await acceptRuns();
  return { tenants, quota, link: new URL(link), objects, runs: { failed, distant, due, completed } };
}

await onBothEngines(t, async (t, isClustered) => {
  const old = await oldProject(t, { isClustered });
  const { dir, upstream } = old;
  const { tenants, quota, link, objects, runs } = await storeWithRelease(t, old);

  writeFileSync(join(dir, "scripts/order.ts"), 'export default () => ({ code: "current" });');
  upstream.failing.clear();
  const seenByRelease = upstream.seen.splice(0);
  const gateway = await main.serve(t, dir);
  const acme = asTenant(gateway, { id: "acme", token: tenants.token });

  await t.test("tenants keep their records and tokens", async (t) => {
    t.match(tenants.listing, [{ id: "acme" }]);
    t.has((await client(gateway).get("/tenants")).body.tenants, [...tenants.listing, { id: "thrifty" }]);
    const whoIs = (token) => client(gateway, token).get("/whoami");
    t.has((await whoIs(tenants.token)).body, { role: "tenant", tenant: "acme" });
    t.has((await whoIs(quota.token)).body, { role: "tenant", tenant: "thrifty" });
    t.equal((await whoIs(tenants.revokedToken)).status, 401, "a replaced token stays ended");
  });

  await t.test("their scripts keep every version", async (t) => {
    const greeting = async () => (await acme.run("greet?n=21")).body;
    t.strictSame(await greeting(), { version: 2, tenant: "acme", product: 42 }, "the one rolled back to is live");
    t.equal((await acme.run("greet?n=many")).status, 400, "with its contract");
    const { versions } = (await acme.get("/scripts/greet/versions")).body;
    t.strictSame(
      versions.map(({ version }) => version),
      [3, 2, 1],
    );
    t.has(versions, tenants.versions);
    for (const version of [1, 3]) {
      t.equal((await acme.get(`/scripts/greet?version=${version}`)).body.source, greeter(version));
      await acme.send("POST", "/scripts/greet/rollback", { version });
      t.strictSame(await greeting(), { version, tenant: "acme", product: 42 }, `a rollback to ${version} works`);
    }
    t.equal((await acme.deploy("greet", greeter(4), { "if-match": '"3"' })).body.version, 4);
  });

  await t.test("a spent quota stays spent", async (t) => {
    const { status, body } = await read(await gateway.fetch("/tenant/thrifty/script/ping"));
    if (today() !== quota.day) return t.pass("it is refused", { skip: "quotas began afresh at midnight UTC" });
    t.strictSame([status, body.code], [429, "QUOTA_EXCEEDED"]);
  });

  await t.test("a stored object is whole, and its link is served", async (t) => {
    t.match(objects, [{ key: "notes/é 1.md", contentType: "text/markdown", text: "# Kept" }]);
    t.strictSame(await askOld(gateway, "/kept"), objects);
    const download = await read(await gateway.fetch(link.pathname + link.search));
    t.strictSame([download.status, download.body], [200, "# Kept"]);
    t.match(download.headers.get("content-type"), "text/markdown");
  });

  await t.test("runs show as they did, step by step", async (t) => {
    for (const name of ["completed", "failed", "distant"])
      t.has(await showRun(gateway, runs[name].id), runs[name], name);
  });

  async function checkResumes(t, name) {
    const run = await untilRun(gateway, runs[name].id, hasEnded);
    const result = { charge: { cents: 300 }, shipment: "shipped", missing: "MODULE_NOT_FOUND", currency: "EUR" };
    t.strictSame([run.status, run.error, run.result], ["completed", null, { code: "stored", ...result }]);
    t.has(run.steps[0], runs[name].steps[0], "its finished step is as it was");
    const key = seenByRelease.find((path) => path.startsWith(`/${name}/key/`));
    const seen = upstream.seen.filter((path) => path.startsWith(`/${name}/`));
    t.strictSame(seen, [key, `/${name}/ship`], "only the unfinished step runs, with the same idempotency key");
    const emitted = (await runsOfEvents(gateway)).filter(({ parent }) => parent === run.id).map(({ input }) => input);
    t.strictSame(emitted, [{ shipped: name }, { charged: name }], "each of its events is emitted once");
    return run;
  }

  await t.test("a run in mid-back-off resumes on its stored bundle", async (t) => {
    t.strictSame((await read(await gateway.fetch("/script/order"))).body, { code: "current" }, "the file has changed");
    const { steps } = await checkResumes(t, "due");
    t.ok(steps[1].attempts.at(-1).startedAt >= runs.due.steps[1].dueAt, "it waited out its back-off");
  });

  await t.test("so does a failed run that is retried", async (t) => {
    t.equal((await client(gateway).send("POST", `/runs/${runs.failed.id}/retry`, {})).status, 202);
    await checkResumes(t, "failed");
  });

  await t.test("the outbox row is delivered once", async (t) => {
    await until(async () => (await outboxRows(gateway)).length === 0);
    const delivered = (await runsOfEvents(gateway)).filter(({ input }) => input.mark);
    t.equal(delivered.length, 1);
    t.strictSame((await untilRun(gateway, delivered[0].id, hasEnded)).result, { heard: { mark: "undelivered" } });
    t.strictSame(await askOld(gateway, "/sql", { sql: "SELECT who FROM marks" }), [{ who: "undelivered" }]);
  });

  await t.test("tenants get runs in the migrated store, and the release's runs stay the platform's", async (t) => {
    await upload(acme, "order", 'export default (req, host) => host.step("only", () => ({ tenant: req.tenant }));');
    const { body } = await client(gateway).send("POST", "/tenants/acme/runs", { script: "order" });
    t.has(await untilRun(gateway, body.id, hasEnded), { tenant: "acme", result: { tenant: "acme" } });
    t.equal((await acme.get("/runs")).body.runs.length, 1);
    t.equal((await showRun(gateway, runs.completed.id)).tenant, null);
  });

  await gateway.stop();
});

const skip = unlessReleaseBuilt() || unlessInstalled("postgres", "redis");

await t.test("a release that is still running leaves a tenant's run alone", { skip }, async (t) => {
  const { dir } = await oldProject(t, { isClustered: true });
  const older = await release.serve(t, dir);
  const acme = await createTenant(older, "acme");
  const step = "({ attempt }) => { if (attempt === 1) throw new Error('later'); return { whose: req.tenant }; }";
  await upload(acme, "echo", `export default (req, host) => host.step("a", ${step}, { retries: 1, backoffMs: 1000 });`);

  const newer = await main.serve(t, dir);
  const { id } = (await client(newer).send("POST", "/tenants/acme/runs", { script: "echo" })).body;
  const { dueAt } = await untilRun(newer, id, ({ steps }) => steps[0]?.attempts[0].error);
  await newer.stop();
  await until(() => Date.now() > (Date.parse(dueAt) || 0));
  const own = (await client(older).send("POST", "/runs", { script: "echo", input: 1 })).body;
  t.has(await untilRun(older, own.id, hasEnded), { result: { heard: 1 } }, "it goes on with the platform's runs");
  t.equal((await client(older).get(`/runs/${id}`)).status, 404);

  const restarted = await main.serve(t, dir);
  t.has(await untilRun(restarted, id, hasEnded), { status: "completed", result: { whose: "acme" } });
});
