import t from "tap";
import { openEmbedded } from "#gateway/store/index";
import { silentLog } from "#gateway/telemetry/log";
import { USAGE_FORMAT, Usage } from "#gateway/tenants/usage";
import { listen } from "../capabilities/fetch/support.ts";
import { onBothStores, settingsFor } from "../support/backends.ts";
import { mik, startMik } from "../support/cli.ts";
import { avoidMidnight } from "../support/clock.ts";
import { project, serve, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { answering, asTenant, client, createTenant } from "../support/tenants.ts";

const SPINNING = "export default () => { for (const end = Date.now() + 30; Date.now() < end; ); };";

/** Over all days, since a test may run at midnight. */
async function used(tenant) {
  const { days } = (await tenant.get("/usage")).body;
  const sum = (measure) => days.reduce((total, day) => total + day[measure], 0);
  return { requests: sum("requests"), hooks: sum("hooks"), cpuMs: sum("cpuMs") };
}

await onBothStores(t, async (t, database) => {
  const toml = "[hooks.rule]\ntimeout_ms = 20000\n[tenants]\ncpu_ms = 2000";
  const dir = project(t, { "scripts/rule.ts": answering("default"), ...settingsFor(database, toml) });
  const gateway = await serveProject(t, dir);
  const admin = client(gateway);
  const [acme, globex] = [await createTenant(gateway, "acme"), await createTenant(gateway, "globex")];
  const limit = (limits, api = admin) => api.send("PATCH", "/tenants/globex", { limits });

  await t.test("usage is exact across gateways, and through a stop or a crash", async (t) => {
    await acme.deploy("inner", SPINNING);
    await acme.deploy("outer", 'export default (_, host) => host.call("script:inner");');
    await acme.deploy("rule", 'export default () => { throw new Error("counted too"); };');
    await acme.deploy("s", answering(1));
    t.strictSame((await acme.get("/usage")).body, { days: [] }, "checking an upload is free");

    const [stopped, killed] = await Promise.all([0, 1].map(() => startMik(t, ["run", "--port", "0"], { cwd: dir })));
    const callers = [gateway, stopped, killed].map((each) => asTenant(each, acme));
    await Promise.all(Array.from({ length: 60 }, (_, index) => callers[index % 3].run("s")));
    await Promise.all([
      acme.run("outer"),
      acme.run("absent"),
      acme.send("POST", "/hooks/rule"),
      admin.send("POST", "/tenants/globex/hooks/rule"),
    ]);
    await until(async () => (await used(acme)).requests === 61);
    killed.child.kill("SIGKILL");
    await callers[1].run("s");
    stopped.child.kill("SIGTERM");
    await stopped.exited;
    const { cpuMs, ...counts } = await used(acme);
    t.strictSame(counts, { requests: 62, hooks: 1 });
    t.ok(cpuMs > 0);
    t.strictSame(
      await used(globex),
      { requests: 0, hooks: 0, cpuMs: 0 },
      "a default that the platform wrote is not billed",
    );
  });

  await t.test("usage is read by dates, and only by its tenant", async (t) => {
    const { days } = (await acme.get("/usage")).body;
    const { date } = days.at(-1);
    t.strictSame((await acme.get(`/usage?from=${date}&to=${date}`)).body.days, days.slice(-1));
    t.strictSame((await acme.get("/usage?to=2020-01-01")).body.days, []);
    for (const query of ["from=2030-02-30", "from=yesterday", "from=2030-01-02&to=2030-01-01", "since=2030-01-01"]) {
      t.equal((await acme.get(`/usage?${query}`)).status, 400, query);
    }
    t.equal((await client(gateway, globex.token).get("/tenants/acme/usage")).status, 403);
  });

  await t.test("a tenant cannot change its limits, and the admin can without a restart", async (t) => {
    await globex.deploy("s", answering(1));
    await globex.deploy("spin", SPINNING);
    await globex.deploy("kv", 'export default (_, host) => host.kv.incr("n");');
    t.equal((await limit({ cpu_ms: 9999 }, client(gateway, globex.token))).status, 403);
    t.strictSame([(await globex.run("spin")).status, (await globex.run("kv")).status], [204, 500]);

    await Promise.all([limit({ cpu_ms: 5 }), limit({ max_scripts: 3 }), limit({ max_kv_mb: 1 })]);
    t.hasStrict((await globex.get("")).body, {
      limits: { cpu_ms: 5, max_scripts: 3 },
      effectiveLimits: { max_script_kb: 1024, quota: "none" },
    });
    t.equal((await globex.run("spin")).body.code, "TIMEOUT");
    await avoidMidnight();
    await limit({ cpu_ms: null, quota: "2/day" });
    t.equal((await globex.deploy("fourth", answering(1))).status, 429);
    const before = (await used(globex)).requests;
    const statuses = [];
    for (const name of ["spin", "kv", "s"]) statuses.push((await globex.run(name)).status);
    t.strictSame(statuses, [204, 200, 429]);
    t.equal((await used(globex)).requests - before, 2, "a request that is refused is not billed");
    t.equal((await acme.run("inner")).status, 204, "other tenants are as they were");
  });

  await t.test("limits that mik.toml would refuse are refused", async (t) => {
    const before = (await globex.get("")).body;
    for (const [limits, detail] of [
      [{ cpu: 5 }, /limits.cpu: is not a key of \[tenants\]; did you mean "cpu_ms"/],
      [{ max_scripts: 9, memory_mb: "64" }, /limits.memory_mb: must be a whole number/],
      [{ script_http_allowed: ["https://a.example"] }, /without a scheme/],
      [{ services: ["db"] }, /no such service/],
    ]) {
      t.match(await limit(limits), { status: 400, body: { detail } });
    }
    t.strictSame((await globex.get("")).body, before);
  });

  await t.test("a successor inherits no usage and no limits", async (t) => {
    for (const id of ["acme", "globex"]) await admin.send("DELETE", `/tenants/${id}`);
    const successor = await createTenant(gateway, "globex");
    t.strictSame([(await successor.get("/usage")).body.days, (await successor.get("")).body.limits], [[], {}]);
    if (database) t.equal(await database.sql("SELECT count(*) FROM mik_usage"), "0");
  });
});

await t.test("a batch whose answer was lost is not added twice", async (t) => {
  const database = openEmbedded({ server: { data: t.testdir() } }, USAGE_FORMAT);
  // It holds for every write until it is changed, since the timer may save too.
  let nextOutcome = "";
  async function write(statements) {
    const outcome = nextOutcome;
    const result = outcome !== "refused" && (await database.write(statements));
    if (outcome) throw new Error(outcome);
    return result;
  }
  const usage = new Usage(
    { write, read: (...args) => database.read(...args), close: () => database.close() },
    silentLog(),
  );
  t.teardown(() => usage.close());
  const read = () => usage.read({ uid: "u" }, 0, 1e6);
  for (nextOutcome of ["lost", "refused"]) {
    usage.count("u", "requests", 1);
    await t.rejects(read(), { message: nextOutcome });
  }
  nextOutcome = "";
  t.equal(
    (await read()).reduce((sum, { requests }) => sum + requests, 0),
    2,
  );
});

await t.test("a tenant's fetch needs script_http_allowed, and is bounded in calls and sockets", async (t) => {
  const held = [];
  const upstream = await listen(t, (request, response) =>
    request.url === "/hold" ? held.push(response) : response.end("hi"),
  );
  const toml = `[tenants]\ncpu_ms = 2000\nhttp_allowed = ["${upstream.host}"]\nmax_fetches = 3\nmax_sockets = 2`;
  const gateway = await serve(t, settingsFor(undefined, toml));
  const source = `export default async (req, host) => {
    const results = [];
    for (let call = 0; call < Number(req.query.calls ?? 1); call++) {
      results.push(await host.fetch("${upstream.url}" + req.path).then((got) => got.text(), ({ code, message }) => code + (/max_\\w+/.exec(message)?.[0] ?? "")));
    }
    return results;
  };`;
  const [acme, globex] = [await createTenant(gateway, "acme"), await createTenant(gateway, "globex")];
  const allow = (id, script_http_allowed) =>
    client(gateway).send("PATCH", `/tenants/${id}`, { limits: { script_http_allowed } });
  for (const tenant of [acme, globex]) await tenant.deploy("s", source);
  t.strictSame((await acme.run("s")).body, ["HTTP-request-denied"]);
  await allow("acme", ["*"]);
  t.strictSame((await acme.run("s")).body, ["destination-IP-prohibited"], "a wildcard reaches only public addresses");
  t.equal(upstream.sockets.length, 0);

  for (const id of ["acme", "globex"]) await allow(id, [upstream.host]);
  t.strictSame((await acme.run("s?calls=4")).body, ["hi", "hi", "hi", "connection-limit-reachedmax_fetches"]);
  const waiting = [acme.run("s/hold"), acme.run("s/hold")];
  await until(() => held.length === 2);
  t.strictSame(
    [(await acme.run("s")).body, (await globex.run("s")).body],
    [["connection-limit-reachedmax_sockets"], ["hi"]],
  );
  for (const response of held) response.end();
  await Promise.all(waiting);
  t.strictSame((await acme.run("s")).body, ["hi"]);
});

await t.test(
  "mik tenant migrate carries secrets, settings, limits, canaries, usage and kv",
  { skip: unlessInstalled("postgres") },
  async (t) => {
    const variables = { MIK_SECRETS_KEY: "ab".repeat(32) };
    const counting = 'export default async (_, host) => [await host.kv.incr("n"), host.secrets.A ?? null];';
    const gateway = await serve(t, {
      "scripts/own.ts": counting,
      ...settingsFor(undefined, "[tenants]\ncpu_ms = 2000", variables),
    });
    const before = await createTenant(gateway, "acme");
    await client(gateway).send("PATCH", "/tenants/acme", { limits: { max_kv_mb: 1, max_schedules: 1 } });
    await before.send("PUT", "/secrets/A", "kept");
    await before.deploy("s", counting);
    await before.deploy("s?weight=0", answering(2));
    await before.send("PUT", "/scripts/s/settings", { cron: "0 0 1 1 *", timezone: "Asia/Tokyo" });
    await Promise.all([before.run("s"), before.run("s"), gateway.fetch("/script/own")]);
    const stateOf = async (tenant) =>
      (await Promise.all(["", "/scripts", "/usage"].map(tenant.get))).map(({ body }) => body);
    const state = await stateOf(before);
    await gateway.close();

    const database = await postgres(t);
    for (const [path, text] of Object.entries(settingsFor(database, "[tenants]\ncpu_ms = 2000", variables)))
      gateway.write(path, text);
    t.match(
      (await mik(["tenant", "migrate"], { cwd: gateway.dir })).stderr,
      /Copied \d days? of tenants' usage.*\nCopied 2 kv keys/,
    );
    t.match(
      (await mik(["tenant", "migrate"], { cwd: gateway.dir })).stderr,
      /Copied 0 days.*\nCopied 0 kv keys/,
      "and can be repeated",
    );
    const moved = await serveProject(t, gateway.dir);
    const after = asTenant(moved, before);
    t.strictSame(await stateOf(after), state);
    t.strictSame(
      [(await after.run("s")).body, await (await moved.fetch("/script/own")).json()],
      [
        [3, "kept"],
        [2, null],
      ],
    );
    t.equal(await database.sql("SELECT (SELECT sum(bytes) FROM mik_kv) = sum(bytes) FROM mik_kv_spaces"), "t");
  },
);
