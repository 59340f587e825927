import t from "tap";
import { onBothStores, settingsFor } from "../support/backends.ts";
import { takeWay } from "../support/direct.ts";
import { serve } from "../support/gateway.ts";
import { answering, client, createTenant } from "../support/tenants.ts";

const TOML = `[server]\ntrusted_proxies = ["127.0.0.1"]\n[hooks.rule]\ntimeout_ms = 20000\n[events.open]\ntenants = true\n[events.closed]
  [tenants]\ncpu_ms = 2000\nmax_schedules = 2`;
const FILES = {
  "scripts/rule.ts": answering("default"),
  "scripts/caller.ts": 'export default async (_, host) => (await host.hook("rule", { tenant: "acme" })).body;',
};
const CALLERS = Array.from({ length: 120 }, (_, index) => ({ headers: { "x-forwarded-for": `203.0.113.${index}` } }));

await onBothStores(t, async (t, database) => {
  takeWay(t, "direct");
  const gateway = await serve(t, { ...FILES, ...settingsFor(database, TOML) });
  const acme = await createTenant(gateway, "acme");

  /** What each caller gets. */
  async function valuesAt(path, callers = CALLERS) {
    const values = [];
    for (const init of callers) values.push((await (await gateway.fetch(path, init)).json()).value);
    return values;
  }
  const served = async (name) =>
    [...new Set(await valuesAt(`/tenant/acme/script/${name}`, CALLERS.slice(0, 30)))].sort();
  const versions = async (name) => (await acme.get(`/scripts/${name}/versions`)).body.versions;

  await t.test("a canary takes its share of the callers, and each of them always", async (t) => {
    await acme.deploy("outer", 'export default (_, host) => host.call("script:s");');
    for (const name of ["s", "rule"]) {
      await acme.deploy(name, answering(1));
      t.hasStrict(await acme.deploy(`${name}?weight=30`, answering(2)), {
        status: 200,
        body: { version: 2, weight: 30 },
      });
    }
    for (const path of ["/script/caller", "/tenant/acme/script/s"]) {
      const first = await valuesAt(path);
      const taken = first.filter((value) => value === 2).length;
      // Five standard deviations either way.
      t.ok(taken > 10 && taken < 62, `${taken} of ${CALLERS.length}`);
      t.strictSame(await valuesAt(path), first, path);
    }
    const direct = await valuesAt("/tenant/acme/script/s");
    t.strictSame(await valuesAt("/tenant/acme/script/outer"), direct, "also through host.call");
    await acme.send("POST", "/scripts/s/promote?weight=70");
    const raised = await valuesAt("/tenant/acme/script/s");
    t.ok(
      raised.every((value, index) => value >= direct[index]) && raised.join() !== direct.join(),
      "more join, and none goes back",
    );

    const byName = async (caller) => (await gateway.hook("rule", { tenant: "acme", caller })).body.value;
    t.equal(new Set(await Promise.all(Array.from({ length: 30 }, () => byName("one")))).size, 1);
    t.equal(new Set(await Promise.all(Array.from({ length: 60 }, (_, index) => byName(`${index}`)))).size, 2);
  });

  await t.test(
    "errors and latency are shown for each version, and a bad canary opens only its own breaker",
    async (t) => {
      await acme.deploy("rule", answering(3));
      await acme.deploy("rule?weight=50", "export default () => { throw new Error(); };");
      const values = await valuesAt("/script/caller", CALLERS.slice(0, 60));
      const [canary, live] = await versions("rule");
      t.hasStrict(live, {
        version: 3,
        active: true,
        weight: 50,
        stats: { calls: values.filter((value) => value === 3).length, errors: 0 },
      });
      t.hasStrict(canary, { version: 4, active: false, weight: 50, stats: { calls: 5, errors: 5 } });
      t.ok(values.slice(30).includes(3));
      t.ok(live.stats.meanMs > 0 && live.stats.p95Ms > 0);
    },
  );

  await t.test("a canary is promoted, rolled back or replaced", async (t) => {
    t.strictSame((await acme.send("POST", "/scripts/s/promote")).body, { name: "s", version: 2 });
    t.strictSame(await served("s"), [2]);
    t.equal((await acme.send("POST", "/scripts/s/promote")).status, 409);
    await acme.deploy("s?weight=99", answering(3));
    t.hasStrict((await acme.get("/scripts")).body.scripts.at(-1), { version: 2, canary: { version: 3, weight: 99 } });
    t.equal((await acme.send("POST", "/scripts/s/rollback")).body.version, 2);
    t.strictSame(await served("s"), [2]);
    await acme.deploy("s?weight=99", answering(4));
    await acme.deploy("s", answering(5));
    t.strictSame(await served("s"), [5]);
    t.equal((await acme.send("POST", "/scripts/s/rollback")).body.version, 2, "past the canaries that were never live");
    for (const weight of ["101", "-1", "0.5", "ten"])
      t.equal((await acme.deploy(`s?weight=${weight}`, answering(6))).status, 400, weight);
    t.equal((await acme.deploy("new?weight=10", answering(1))).status, 409);
    t.equal((await acme.get("/scripts/new")).status, 404);
  });

  await t.test("no number of canaries pushes the live version out", async (t) => {
    for (let count = 0; count < 21; count++) await acme.deploy("s?weight=0", answering("canary"));
    t.strictSame(await served("s"), [2]);
    t.hasStrict((await versions("s")).at(-1), { version: 2, active: true });
  });

  await t.test("a script that is not public has no URL, whatever is deployed or set later", async (t) => {
    const configure = (settings, name = "s") => acme.send("PUT", `/scripts/${name}/settings`, settings);
    t.strictSame((await configure({ public: false })).body, {
      public: false,
      cron: null,
      timezone: "UTC",
      events: [],
      nextRunAt: null,
    });
    await acme.deploy("s", answering(7));
    await acme.deploy("unseen?public=false", answering(1));
    t.equal((await acme.run("unseen")).status, 404);
    const { body } = await configure({ cron: "every day at 2am", timezone: "Asia/Tokyo", events: ["open", "open"] });
    t.match(body, { public: false, events: { length: 1 }, nextRunAt: /T17:00:00/ });
    t.strictSame([(await acme.run("s")).status, (await acme.run("outer")).body.value], [404, 7]);
    t.strictSame((await configure(body)).body, body);

    for (const [settings, detail] of [
      [{ cron: "*/30 * * * * *" }, /once a minute/],
      [{ cron: "every 10 seconds" }, /once a minute/],
      [{ cron: "0 0 30 2 *" }, /never fires/],
      [{ cron: "61 * * * *" }, /minutes field/],
      [{ cron: "@daily", timezone: "Mars/Base" }, /time zone/],
      [{ events: ["closed"] }, /not an event that is open to tenants/],
      [{ schedule: "@daily" }, /schedule: field is not allowed/],
    ]) {
      t.match(await configure(settings), { status: 400, body: { detail } });
    }
    t.equal((await configure({}, "absent")).status, 404);
    const statuses = await Promise.all(
      ["outer", "rule"].map(async (name) => (await configure({ cron: "@yearly" }, name)).status),
    );
    t.strictSame(statuses.sort(), [200, 429], "max_schedules holds");
    await client(gateway).send("PATCH", "/tenants/acme", { limits: { max_schedules: 0 } });
    t.strictSame([(await configure(body)).status, (await configure({})).status], [429, 200]);
  });
});
