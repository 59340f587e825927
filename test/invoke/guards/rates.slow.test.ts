import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Writable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { Redis } from "ioredis";
import t from "tap";
import { loadConfig, tenantSettings } from "#gateway/config/index";
import { openRates } from "#gateway/invoke/guards/rates/index";
import { QUOTAS_FORMAT, Quotas } from "#gateway/invoke/guards/rates/quotas";
import { WINDOW_BOUNDS } from "#gateway/invoke/guards/rates/windows";
import { openEmbedded } from "#gateway/store/index";
import { createLog } from "#gateway/telemetry/log";
import { project, ROOT, serve, until } from "../../support/gateway.ts";
import { outcome } from "../../support/probe.ts";
import { PASSWORD, redis, unlessInstalled } from "../../support/servers.ts";

const ACME = { id: "acme", uid: "1" };
const TENANTS = '[tenants]\nquota = "3/day"\n[tenants.hasty]\nrate_limit = "1/min"\n';
const ONE = { count: 1, windowSecs: 3600 };
const NOON = Date.UTC(2100, 0, 1, 12);
const log = await createLog(new Writable({ write: (_line, _encoding, done) => done() }));
const cluster = (url, toml) => ({ "mik.toml": `${toml}\n[cluster]\nredis_url_env = "R"`, ".env": `R=${url}` });

async function open(t, dir) {
  const config = await loadConfig(dir);
  const rates = await openRates(config, log);
  t.teardown(() => rates.close());
  const admit = (tenant) => rates.admitTenant(tenant, tenantSettings(config, tenant.id));
  const codes = async (tenant, times) =>
    (await Promise.all(Array.from({ length: times }, () => admit(tenant)))).map(({ code }) => code ?? "ok");
  return { config, rates, admit, codes };
}

t.test("a quota lasts through a restart, until midnight UTC", async (t) => {
  let time = NOON;
  t.capture(Date, "now", () => time);
  const dir = project(t, { "mik.toml": TENANTS });
  const before = await open(t, dir);
  t.same(await before.codes(ACME, 2), ["ok", "ok"]);
  await before.rates.close();

  const { admit, codes } = await open(t, dir);
  t.same(await codes(ACME, 2), ["ok", "QUOTA_EXCEEDED"]);
  t.has(await admit(ACME), { retryAfterSecs: 12 * 3600 });
  time += 12 * 3600 * 1000;
  t.has(Object.fromEntries(await admit(ACME)), { "ratelimit-limit": "3", "ratelimit-remaining": "2" });

  const hasty = { id: "hasty", uid: "1" };
  t.same(await codes(hasty, 4), ["ok", "RATE_LIMITED", "RATE_LIMITED", "RATE_LIMITED"]);
  time += 60_000;
  const monotonic = performance.now.bind(performance);
  t.capture(performance, "now", () => monotonic() + 60_000);
  t.same(await codes(hasty, 1), ["ok"], "what the rate refused cost no quota");
});

t.test("and through kill -9, and goes with its tenant", async (t) => {
  const dir = project(t, { "mik.toml": TENANTS });
  const program = `
    const { loadConfig, tenantSettings } = await import("#gateway/config/index");
    const config = await loadConfig(process.argv[1]);
    const rates = await (await import("#gateway/invoke/guards/rates/index")).openRates(config, console);
    Date.now = () => ${NOON};
    for (const _ of "123") await rates.admitTenant(${JSON.stringify(ACME)}, tenantSettings(config, "acme"));
    setInterval(() => {}, 1000);`;
  const child = spawn(process.execPath, ["-e", `(async () => { ${program} })()`, dir], { cwd: ROOT, stdio: "ignore" });
  t.teardown(() => child.kill("SIGKILL"));
  const { config, rates, codes } = await open(t, dir);
  const database = openEmbedded(config, QUOTAS_FORMAT);
  t.teardown(() => database.close());
  const saved = () => database.read("SELECT calls FROM quotas");
  await until(async () => child.exitCode !== null || (await saved())[0]?.calls === 3);
  child.kill("SIGKILL");
  t.capture(Date, "now", () => NOON);
  t.same(await codes(ACME, 1), ["QUOTA_EXCEEDED"]);
  await rates.forgetTenant(ACME);
  t.same(await saved(), []);
  t.same(await codes({ id: "acme", uid: "2" }, 3), ["ok", "ok", "ok"]);
});

t.test("a quota is saved once when the last write outlasts the timer that would save it", async (t) => {
  const added = [];
  const write = async ([{ values }]) => {
    added.push(values[2]);
    await delay(1200);
    return [[{ calls: 1 }]];
  };
  const quotas = new Quotas({ read: async () => [], write, close: async () => undefined }, log);
  await quotas.count("acme", NOON, 3);
  await quotas.close();
  t.same(added, [1]);
});

t.test("a window keeps its length when the clock is set", async (t) => {
  const realNow = Date.now;
  let offsetMs = 0;
  t.capture(Date, "now", () => realNow() + offsetMs);
  const { rates } = await open(t, project(t));
  const call = (subject, rate) => rates.admitCaller(subject, { tenant: null, clientIp: "192.0.2.1" }, rate);
  const perSecond = { count: 1, windowSecs: 1 };
  await call("short", perSecond);
  await call("long", ONE);

  offsetMs = -3_600_000;
  await delay(1100);
  t.notOk((await call("short", perSecond)).code, "a step back refuses no call");
  t.ok((await call("long", ONE)).retryAfterSecs < 3600, "and adds nothing to Retry-After");
  offsetMs = 86_400_000;
  t.equal((await call("long", ONE)).code, "RATE_LIMITED", "a step ahead frees nobody");
});

t.test("gateways on one data folder share a quota", async (t) => {
  t.capture(Date, "now", () => NOON);
  const dir = project(t, { "mik.toml": '[tenants]\nquota = "4/day"' });
  const [a, b] = [await open(t, dir), await open(t, dir)];
  const database = openEmbedded(a.config, QUOTAS_FORMAT);
  t.teardown(() => database.close());
  const saved = (calls) => until(async () => (await database.read("SELECT calls FROM quotas"))[0]?.calls === calls);
  t.same(await a.codes(ACME, 1), ["ok"]);
  await saved(1);
  t.same(await b.codes(ACME, 2), ["ok", "ok"]);
  await saved(3);
  await delay(100);
  t.same(await a.codes(ACME, 2), ["ok", "QUOTA_EXCEEDED"]);
});

t.test("a flood of callers evicts only its own tenant's counts", async (t) => {
  const defaults = { ...WINDOW_BOUNDS };
  t.teardown(() => Object.assign(WINDOW_BOUNDS, defaults));
  for (const bounds of [{ perOwner: 50 }, { total: 50, guaranteed: 5 }]) {
    Object.assign(WINDOW_BOUNDS, defaults, bounds);
    const { rates } = await open(t, project(t));
    const isRefused = async (tenant, clientIp) => "code" in (await rates.admitCaller("m", { tenant, clientIp }, ONE));
    for (const tenant of [null, "quiet", "loud"]) await isRefused(tenant, "first");
    for (let caller = 0; caller < 200; caller++) await isRefused("loud", String(caller));
    t.same(await Promise.all([null, "quiet", "loud"].map((tenant) => isRefused(tenant, "first"))), [true, true, false]);
  }
});

t.test("with Redis", { skip: unlessInstalled("redis") }, async (t) => {
  const server = await redis(t);
  const limits = { all: 100, across: 4, later: 4 };
  const toml = Object.entries(limits).map(([name, count]) => `[scripts.${name}]\nrate_limit = "${count}/hour"`);
  const scripts = Object.fromEntries(
    Object.keys(limits).map((name) => [`scripts/${name}.js`, "export default () => 1"]),
  );
  const files = { ...scripts, ...cluster(server.url, toml.join("\n")) };
  const said = (gateway, pattern) => gateway.logs.filter((line) => pattern.test(line.msg)).length;
  async function admitted(gateways, name, times) {
    const calls = Array.from({ length: times }, (_, n) =>
      outcome(gateways[n % gateways.length].fetch(`/script/${name}`)),
    );
    const outcomes = await Promise.all(calls);
    if (outcomes.some((each) => each !== 200 && each !== "RATE_LIMITED")) throw new Error(`Failed: ${outcomes}`);
    return outcomes.filter((each) => each === 200).length;
  }

  t.test("two gateways share a limit, and count alone while it is down", async (t) => {
    const a = await serve(t, files);
    t.equal(await admitted([a], "across", 2), 2);
    const [underLoad] = await Promise.all([admitted([a], "across", 40), server.stop()]);
    t.equal(underLoad + (await admitted([a], "across", 20)), 2, "going on from the last count");
    const b = await serve(t, files);
    t.equal(await admitted([b], "later", 2), 2, "a gateway starts without it");
    t.same([said(a, /Redis is down/), said(b, /Redis is down/)], [1, 1]);

    await server.start();
    await until(() => said(a, /Redis is back/) && said(b, /Redis is back/));
    t.equal(await admitted([a, b], "all", 160), 100);
    t.equal(
      (await admitted([b], "later", 1)) + (await admitted([a], "later", 5)),
      2,
      "what was counted alone is added",
    );
    t.notMatch(JSON.stringify([a.logs, b.logs]), PASSWORD);
  });

  t.test("quotas are shared, and go with their tenant", async (t) => {
    t.capture(Date, "now", () => NOON);
    const [a, b] = await Promise.all([1, 2].map(() => open(t, project(t, cluster(server.url, TENANTS)))));
    t.same([await a.codes(ACME, 2), await b.codes(ACME, 2)].flat(), ["ok", "ok", "ok", "QUOTA_EXCEEDED"]);
    const client = new Redis(server.url);
    t.teardown(() => client.disconnect());
    t.equal((await client.keys("*acme*")).length, 1);
    await a.rates.forgetTenant(ACME);
    t.same(await client.keys("*acme*"), []);
    t.same(await b.codes({ id: "acme", uid: "2" }, 1), ["ok"]);
  });

  t.test("one that falls silent counts as down", async (t) => {
    let isSilent = false;
    const relay = createServer((client) => {
      const upstream = connect(Number(new URL(server.url).port), "127.0.0.1").on("error", () => client.destroy());
      client.on("data", (data) => isSilent || upstream.write(data)).on("close", () => upstream.destroy());
      upstream.pipe(client.on("error", () => upstream.destroy()));
    }).listen(0, "127.0.0.1");
    t.teardown(() => relay.close());
    await once(relay, "listening");
    const { codes } = await open(t, project(t, cluster(server.url.replace(/\d+$/, relay.address().port), TENANTS)));
    isSilent = true;
    t.same(await codes({ id: "hasty", uid: "1" }, 2), ["ok", "RATE_LIMITED"]);
  });

  t.test("a wrong password or URL is reported without it", async (t) => {
    const gateway = await serve(t, cluster(server.url.replace(PASSWORD, `${PASSWORD}x`), ""));
    t.equal(said(gateway, /Redis is down.*WRONGPASS/), 1);
    t.notMatch(JSON.stringify(gateway.logs), PASSWORD);
    await t.rejects(serve(t, cluster(`http://:${PASSWORD}@127.0.0.1`, "")), {
      message: /^R: A Redis URL starts with[^@]*$/,
    });
  });
});
