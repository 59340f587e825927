import { join } from "node:path";
import { RUNS } from "#gateway/background/store/format";
import { loadConfig } from "#gateway/config/index";
import { openEmbedded, openShared } from "#gateway/store/index";
import { serveProject, until } from "../../support/gateway.ts";
import { manage, scriptOf } from "../support.ts";

/** The store of the project in `dir`, to change as time or another gateway would. */
export async function openStore(t, dir) {
  const config = await loadConfig(join(dir, "mik.toml"));
  const store = (await openShared(config, RUNS)) ?? openEmbedded(config, RUNS);
  t.teardown(() => store.close());
  return store;
}

const versioned = (version) => `
  await host.step("one", () => see(req.body + " one"));
  await host.step("two", () => see(req.body + " two"));
  return ["${version}", host.secrets.API_KEY.length];`;

export async function restartCases(t, { projectOf, witness }) {
  await t.test("a shutdown hands runs back, and they resume on the version that they began with", async (t) => {
    const settings = '[server]\nshutdown_timeout_secs = 0.2\n[scripts.versioned]\nsecrets = ["API_KEY"]\n';
    const dir = projectOf(t, settings, { versioned: versioned("old") });
    const first = await serveProject(t, dir);
    const store = await openStore(t, dir);
    const release = witness.hold("held two");
    witness.refuse("failed two", 1);
    const failed = await manage(first).run("versioned", "failed");
    const id = await manage(first).start("versioned", "held");
    await witness.seen("held two");
    await first.close();
    t.same(await store.read("SELECT status, failures FROM mik_runs WHERE id = $1", [id]), [
      { status: "queued", failures: 0 },
    ]);
    t.notMatch(JSON.stringify(await store.read("SELECT * FROM mik_bundles")), "hunter2");

    release();
    first.write("scripts/versioned.ts", scriptOf(versioned("new")));
    await store.write([
      { sql: "INSERT INTO mik_bundles VALUES ('unused', 1, 0, '')" },
      { sql: "UPDATE mik_bundles SET used_at = 0" },
    ]);
    const api = manage(await serveProject(t, dir));
    t.same((await api.ended(id)).result, ["old", 14]);
    t.equal(witness.count("held one"), 1);
    t.same((await api.run("versioned", "fresh")).result, ["new", 14]);
    await api.call("POST", `/runs/${failed.id}/retry`, { latest: true });
    t.same((await api.ended(failed.id)).result, ["new", 14]);
    await until(async () => (await store.read("SELECT 1 FROM mik_bundles WHERE hash = 'unused'")).length === 0);

    await t.test("an attempt whose run was taken over can write nothing", async (t) => {
      const release = witness.hold("stale one");
      const id = await api.start("versioned", "stale");
      await api.when(id, ({ steps }) => steps.length > 0);
      await store.write([{ sql: "UPDATE mik_runs SET attempt = attempt + 1 WHERE id = $1", values: [id] }]);
      release();
      await api.run("versioned", "later");
      t.has(await api.get(`/runs/${id}`), { status: "running", steps: [{ status: "running" }] });
      t.equal(witness.count("stale two"), 0);
      await api.call("POST", `/runs/${id}/cancel`);
    });
  });

  await t.test("schedules, limits and retention across a restart", async (t) => {
    const settings = `
      [runs]
      keep_runs = 2
      max_queued = 3
      [[schedules]]
      name = "often"
      script = "often"
      cron = "every second"
      [[schedules]]
      name = "yearly"
      script = "yearly"
      cron = "@yearly"
    `;
    const later = `await host.step("later", () => { throw 1; }, { retries: 1, backoffMs: 3600000 });`;
    const dir = projectOf(t, settings, { often: 'await see("often")', yearly: 'await see("yearly")', later });
    const release = witness.hold("often");
    const first = await serveProject(t, dir);
    const store = await openStore(t, dir);
    await witness.seen("often");
    const heldAt = Date.now();
    await until(() => Date.now() > heldAt + 2100);
    t.equal((await manage(first).list("schedule=often")).length, 1, "a run never overlaps the one before");
    release();
    await manage(first).found("schedule=often&status=completed", 3);
    const [, , oldest] = await manage(first).list("schedule=often&status=completed");
    await first.close();
    t.equal(witness.count("yearly"), 0);

    await store.write([{ sql: "UPDATE mik_schedules SET served_until = 0 WHERE timetable LIKE '%yearly%'" }]);
    const api = manage(await serveProject(t, dir));
    await api.found("schedule=yearly&status=completed");
    await witness.seen("often", witness.count("often") + 2);
    t.equal((await api.list("schedule=yearly")).length, 1, "all the missed times make one run");
    await until(async () => (await api.get(`/runs/${oldest.id}`)).status === 404);
    const refusal = await until(async () => {
      const { status, body } = await api.call("POST", "/runs", { script: "later" });
      return status !== 202 && body;
    });
    t.has(refusal, { status: 503, detail: "3 runs are queued already." });
  });
}
