/** Tenants' schedules. Time passes by changes to the stores. */
import t from "tap";
import { startMik } from "../../support/cli.ts";
import { serveProject, until } from "../../support/gateway.ts";
import { asTenant, client } from "../../support/tenants.ts";
import { openStore } from "../cases/restarts.ts";
import { newTenant, onBothEngines, openTenantStore, tenantProject, withRuns } from "./support.ts";

const DAY_MS = 86_400_000;
const YEARLY = { cron: "@yearly" };
const MANY = 450;

const SETTINGS = `[tenants]
  max_schedules = 1000
  [[schedules]]
  name = "sync"
  script = "emit"
  cron = "@yearly"
  headers = { authorization = "the platform's" }`;

await onBothEngines(t, async (t, url) => {
  const { dir, witness } = await tenantProject(t, url, SETTINGS);
  const doomed = await startMik(t, ["run", "--port", "0"], { cwd: dir });
  const [runs, tenants] = [await openStore(t, dir), await openTenantStore(t, dir)];
  const made = await newTenant(doomed, "acme");

  const setDue = (name, dueMs) =>
    tenants.write([{ sql: "UPDATE mik_scripts SET due_ms = $2 WHERE name LIKE $1", values: [name, dueMs] }]);
  const dueOf = async (name) =>
    (await tenants.read("SELECT min(due_ms) AS due FROM mik_scripts WHERE name LIKE $1", [name]))[0].due;
  const movedOn = (name) => until(async () => (await dueOf(name)) > Date.now());
  const letMinutePass = (name) =>
    runs.write([
      { sql: "UPDATE mik_tenant_runs SET created_at = created_at - 60000 WHERE schedule = $1", values: [name] },
    ]);
  const countOf = async (name) =>
    (await runs.read("SELECT 1 FROM mik_tenant_runs WHERE schedule LIKE $1", [name])).length;
  /** A schedule that is not allowed moves on in the same pass as any other that is due, and starts nothing. */
  async function passOnce() {
    await setDue("probe", Date.now());
    await movedOn("probe");
  }
  const probe = await newTenant(doomed, "probe");
  await probe.write("probe", "", YEARLY);
  await client(doomed).send("PATCH", "/tenants/probe", { limits: { max_schedules: 0 } });

  await made.write(
    "sync",
    `await host.step("one", () => see("one", { headers: req.headers })); await host.step("two", () => see("two"));`,
    YEARLY,
  );
  const release = witness.hold("two");
  await setDue("sync", Date.now() - 900 * DAY_MS);
  await witness.seen("two");
  await movedOn("sync");
  const [{ once }] = await runs.read("SELECT once FROM mik_tenant_runs");
  doomed.child.kill("SIGKILL");
  await doomed.exited;
  // As if it had died between storing the run and moving the schedule on, and its hold had run out since.
  await setDue("sync", Number(once.split(" ")[2]));
  await letMinutePass("sync");
  await runs.write([{ sql: "UPDATE mik_tenant_runs SET wake_at = 0 WHERE wake_at IS NOT NULL" }]);
  release();
  const [gateway] = await Promise.all([serveProject(t, dir), serveProject(t, dir)]);
  const acme = withRuns(asTenant(gateway, made));

  await t.test("missed times make one run, which a crash neither repeats nor loses", async (t) => {
    await movedOn("sync");
    t.has(await acme.found("status=completed"), [{ schedule: "sync", script: "sync", attempts: 2 }]);
    t.same([await countOf("sync"), witness.count("one")], [1, 1]);
    t.notMatch(
      JSON.stringify(witness.of("one")),
      "the platform's",
      "it has nothing of the platform's schedule of that name",
    );
    t.equal((await client(gateway).get("/schedules")).body.schedules[0].lastRun, null);
  });

  await t.test("a schedule never overlaps its run, or fires twice in a minute", async (t) => {
    const release = witness.hold("two");
    await setDue("sync", Date.now());
    await witness.seen("two", 3);
    await movedOn("sync");
    await letMinutePass("sync");
    await setDue("sync", Date.now());
    await passOnce();
    t.equal(await countOf("sync"), 2, "it waits for its run");
    release();
    await acme.found("status=completed", 3);
    await movedOn("sync");

    await acme.send("PUT", "/scripts/sync/settings", { cron: "0 0 1 1 *" });
    await setDue("sync", Date.now());
    await passOnce();
    t.equal(await countOf("sync"), 3, "a new cron does not shorten the minute");
    await letMinutePass("sync");
    await movedOn("sync");
    t.equal(await countOf("sync"), 4);
  });

  await t.test("many that are due together each fire once on two gateways, within max_schedules", async (t) => {
    const many = await newTenant(gateway, "many");
    await client(gateway).send("PATCH", "/tenants/many", { limits: { max_schedules: MANY - 1 } });
    const sql = `INSERT INTO mik_scripts (tenant_uid, name, version, cron, due_ms)
      SELECT uid, $1, 1, $2, 1000 FROM mik_tenants WHERE id = 'many'`;
    await tenants.write(
      Array.from({ length: MANY }, (_, n) => ({ sql, values: [`many-${1000 + n}`, `${n % 60} 0 1 1 *`] })),
    );
    await movedOn("many-%");
    t.same([await countOf("many-%"), await countOf(`many-${999 + MANY}`)], [MANY - 1, 0]);
    await client(gateway).send("DELETE", `/tenants/${many.id}`);
  });

  await t.test("a clock that is set back does not silence a schedule", async (t) => {
    await acme.write("hourly", "", { cron: "@hourly" });
    await setDue("hourly", Date.now() + 30 * DAY_MS);
    await until(async () => {
      await runs.write([{ sql: "UPDATE mik_tenant_clock SET seen_at = $1", values: [Date.now() + 30 * DAY_MS] }]);
      return (await dueOf("hourly")) <= Date.now() + 3_600_000;
    });
    t.equal((await dueOf("hourly")) % 3_600_000, 0);
  });
});

t.test("a max_schedules of 0 stops a schedule, and the tenant's log says why", async (t) => {
  const { dir } = await tenantProject(t, undefined, SETTINGS);
  const gateway = await serveProject(t, dir);
  const acme = await newTenant(gateway, "acme");
  await acme.write("sync", "", YEARLY);
  await client(gateway).send("PATCH", "/tenants/acme", { limits: { max_schedules: 0 } });
  await (await openTenantStore(t, dir)).write([{ sql: "UPDATE mik_scripts SET due_ms = 1000" }]);
  t.has(await acme.heard(/did not fire.*may have 0 schedules/), { script: "sync" });
  t.same(await acme.list(), []);
});
