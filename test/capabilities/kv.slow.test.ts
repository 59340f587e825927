import { createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";
import { onBothStores, settingsFor } from "../support/backends.ts";
import { startMik } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { asTenant, client, createTenant, read } from "../support/tenants.ts";

/** Makes each call of a list in turn, and gives what came of each. */
const DRIVER = `export default async ({ body }, { kv }) => {
  const results = [];
  for (const [verb, ...args] of body) results.push(await kv[verb](...args).then((got) => got ?? null, ({ name, code }) => ({ error: code ?? name })));
  return results;
};`;
const driver = (await import(`data:text/javascript,${encodeURIComponent(DRIVER)}`)).default;

const [REFUSED, MISTAKE] = [{ error: "STORAGE_ERROR" }, { error: "TypeError" }];
const MOST = Number.MAX_SAFE_INTEGER;
const VALUES = [{ a: [1, null] }, "", "é\0\ud800", "7", 0, -3, 1.5, 1e21, MOST, false, []];

/** Each call, with what it gives. */
const SCRIPT = [
  [["get", "absent"], null],
  ...VALUES.flatMap((value) => [
    [["set", "value", value], null],
    [["get", "value"], value],
  ]),
  [["delete", "value"], true],
  [["delete", "value"], false],
  [["incr", "n"], 1],
  [["incr", "n", -5], -4],
  [["get", "n"], -4],
  [["set", "n", MOST - 1], null],
  [["incr", "n"], MOST],
  [["incr", "n"], REFUSED],
  [["set", "n", "7"], null],
  [["incr", "n"], REFUSED],
  [["get", "n"], "7"],
  ...["u:😀", "u:\uffff", "u:%", "u:_", "u:a\0b", "u:B", "u:", "u;", "U:x"].map((key) => [["set", key, 1], null]),
  [
    ["list", "u:"],
    ["u:", "u:%", "u:B", "u:_", "u:a\0b", "u:\uffff", "u:😀"],
  ],
  [["list", "u:%"], ["u:%"]],
  [
    ["list", "u:", { after: "u:%", limit: 2 }],
    ["u:B", "u:_"],
  ],
  [
    ["list", "", { limit: 2 }],
    ["U:x", "n"],
  ],
  [["set", "k".repeat(512), "x".repeat(256 * 1024 - 2)], null],
  [["delete", "k".repeat(512)], true],
  [["set", "é".repeat(257), 1], REFUSED],
  [["set", "\ud800", 1], REFUSED],
  [["get", ""], REFUSED],
  [["set", "big", "é".repeat(128 * 1024)], REFUSED],
  [["set", "k", 1, { ttlSeconds: 0 }], REFUSED],
  [["set", "k", 1, 60], MISTAKE],
  [["set", "k", 1, { ttl: 60 }], MISTAKE],
  [["set", "k"], MISTAKE],
  [["get", 1], MISTAKE],
  [["incr", "k", 0.5], MISTAKE],
  [["get", "k"], null],
];

const TOML = `[scripts.one]\ncpu_ms = 20000\n[scripts.none]\nmax_kv_mb = 0\n[modules.one]\ntenants = "*"
  [tenants]\ncpu_ms = 20000\n[tenants.uncreated]\nmax_kv_mb = 1\n[tenants.acme]\nmax_kv_mb = 1\n[tenants.globex]\nmax_kv_mb = 0.01`;
const MODULE = await buildModule(DRIVER);
const FILES = {
  ...Object.fromEntries(["one", "two", "none"].map((name) => [`scripts/${name}.js`, DRIVER])),
  "modules/one.wasm": MODULE,
  "user-modules/uncreated/one.wasm": MODULE,
};

/** The way to make calls in the guest at `path`. */
function at(gateway, path) {
  const headers = { "content-type": "application/json" };
  return async (...calls) =>
    (await read(await gateway.fetch(path, { method: "POST", headers, body: JSON.stringify(calls) }))).body;
}

async function followScript(t, run) {
  const results = await run(...SCRIPT.map(([call]) => call));
  t.strictSame(
    results,
    SCRIPT.map(([, expected]) => expected),
  );
  await run(
    ["set", "brief", 1, { ttlSeconds: 0.05 }],
    ["incr", "hits", 5, { ttlSeconds: 0.05 }],
    ["set", "long", 1, { ttlSeconds: 600 }],
  );
  await until(async () => (await run(["get", "hits"]))[0] === null);
  const later = await run(["get", "brief"], ["list", "b"], ["delete", "brief"], ["incr", "hits"], ["get", "long"]);
  t.strictSame(later, [null, [], false, 1, 1], "what has expired is gone");
}

await t.test("in the test host", async (t) => {
  const host = createTestHost();
  await followScript(t, (...calls) => driver(createTestRequest({ body: calls }), host));
  t.equal(await createTestHost({}, { kv: host.kv }).kv.get("long"), 1, "a later host can go on with it");
  const counting = createTestHost({ counter: (_, ctx) => ctx.kv.incr("n") }, { kv: { n: 10 } });
  await counting.call("counter");
  t.strictSame([(await counting.call("counter")).body, await counting.kv.get("n")], [2, 10], "a mock has its own");
});

await onBothStores(t, async (t, database) => {
  const dir = project(t, { ...FILES, ...settingsFor(database, TOML) });
  const gateway = await serveProject(t, dir);
  const tenants = {};
  for (const id of ["acme", "globex", "initech"]) {
    tenants[id] = await createTenant(gateway, id);
    for (const name of ["one", "two"]) await tenants[id].deploy(name, DRIVER);
  }
  const [script, acme, globex] = ["/script/one", "/tenant/acme/script/one", "/tenant/globex/script/one"].map((path) =>
    at(gateway, path),
  );

  for (const path of ["/script/one", "/run/one", "/tenant/acme/script/one"])
    await t.test(path, (t) => followScript(t, at(gateway, path)));

  await t.test("each tenant and each of the platform's guests has a space of its own", async (t) => {
    await acme(["set", "whose", "acme"]);
    await script(["set", "whose", "script"]);
    const paths = ["/tenant/acme/script/two", "/tenant/globex/script/one", "/script/one", "/script/two", "/run/one"];
    const seen = await Promise.all(paths.map((path) => at(gateway, path)(["get", "whose"])));
    t.strictSame(seen.flat(), ["acme", null, "script", null, null]);
    for (const path of ["/tenant/initech/script/one", "/tenant/uncreated/one", "/script/none"]) {
      t.strictSame(await at(gateway, path)(["get", "k"]), [{ error: "SERVICE_NOT_FOUND" }], `${path} has none`);
    }
  });

  await t.test("a tenant cannot pass max_kv_mb, even with writes at once", async (t) => {
    const part = "x".repeat(1000);
    const results = await Promise.all(Array.from({ length: 30 }, (_, index) => globex(["set", `k${index}`, part])));
    const [keys] = await globex(["list"]);
    t.strictSame([keys.length, results.flat().filter((result) => result === null).length], [9, 9]);
    t.strictSame(await globex(["set", keys[0], `y${part.slice(1)}`], ["set", keys[0], part + part]), [null, REFUSED]);
    t.strictSame(await globex(["delete", keys[0]], ["set", "brief", part, { ttlSeconds: 0.05 }]), [true, null]);
    t.ok(await until(async () => (await globex(["set", "next", part]))[0] === null), "what has expired makes room");
  });

  await t.test("list gives every key, beyond one page", async (t) => {
    const keys = Array.from({ length: 1100 }, (_, index) => `many/${String(index).padStart(4, "0")}`);
    await Promise.all(
      Array.from({ length: 20 }, (_, part) =>
        script(...keys.slice(55 * part, 55 * part + 55).map((key) => ["incr", key])),
      ),
    );
    t.strictSame(await script(["list", "many/"]), [keys]);
  });

  await t.test("incr is atomic across gateways, and an acknowledged write survives kill -9", async (t) => {
    const other = await startMik(t, ["run", "--port", "0"], { cwd: dir });
    const there = at(other, "/tenant/acme/script/two");
    const counts = await Promise.all(
      Array.from({ length: 60 }, (_, index) => (index % 2 ? there : acme)(["incr", "shared"])),
    );
    t.strictSame(
      counts.flat().sort((a, b) => a - b),
      Array.from({ length: 60 }, (_, index) => index + 1),
    );

    let acknowledged = 0;
    async function writeUntilKilled() {
      for (;;) {
        const [count] = await there(["incr", "crash"]);
        acknowledged = Math.max(acknowledged, count);
        if (count >= 50) other.child.kill("SIGKILL");
      }
    }
    await Promise.allSettled(Array.from({ length: 8 }, writeUntilKilled));
    t.ok(acknowledged >= 50 && (await acme(["get", "crash"]))[0] >= acknowledged);
  });

  await t.test("a deleted tenant's keys go with it", async (t) => {
    await client(gateway).send("DELETE", "/tenants/acme");
    const successor = asTenant(gateway, await createTenant(gateway, "acme"));
    await successor.deploy("one", DRIVER);
    t.strictSame(await acme(["list"]), [[]]);
    if (database)
      t.equal(await database.sql("SELECT count(DISTINCT space) FROM mik_kv WHERE space LIKE 'tenant %'"), "1");
  });

  if (database) {
    await t.test("a store that is down is an error, and no write is acknowledged", async (t) => {
      await database.stop();
      t.strictSame(await script(["set", "k", 1]), [{ error: "CONNECTION_ERROR" }]);
      await database.start();
      t.ok(await until(async () => (await script(["incr", "k"]))[0] === 1));
    });
  }
});
