import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import t from "tap";
import { confineCookie, ownCookies } from "#gateway/tenants/headers";
import { folderUid } from "#gateway/tenants/names";
import { avoidMidnight } from "../support/clock.ts";
import { serve, until } from "../support/gateway.ts";
import { FAN_OUT, postJson, probeModule, rawConnection, rawRequest, timesLogged } from "../support/probe.ts";
import { ADMIN_TOKEN, answering, asTenant, client, createTenant, read } from "../support/tenants.ts";

const JWT_SECRET = "a-secret-of-at-least-thirty-two-bytes";
const probe = await probeModule();
const FILES = {
  ".env": `JWT_SECRET=${JWT_SECRET}\nSTRIPE_KEY=the-platforms-secret`,
  "mik.toml": `
    [auth]
    secret_env = "JWT_SECRET"
    [tenants]
    cpu_ms = 5000
    [tenants.metered]
    quota = "2/day"
    [tenants.spinner]
    cpu_ms = 30000
    [tenants.narrow]
    max_concurrent = 2
    [tenants.greedy]
    memory_mb = 32
    total_memory_mb = 32
    [modules.shared]
    public = false
    tenants = "*"
    circuit_breaker = { min_calls = 2 }
    [modules.granted]
    tenants = ["acme"]
    [modules.orders]
    scopes = ["orders.write"]
    [scripts.spy]
    env = { REGION = "eu" }
    secrets = ["STRIPE_KEY"]`,
  "scripts/calls.ts": FAN_OUT,
  "scripts/spy.ts": answering("platform"),
  "modules/shared.wasm": probe,
  "modules/granted.wasm": probe,
  "modules/orders.wasm": probe,
  "user-modules/acme/own.wasm": probe,
  "user-modules/legacy/old.wasm": probe,
  "user-modules/doomed/own.wasm": probe,
};
const SPY =
  "export default (req, host) => ({ headers: req.headers, user: req.user, env: host.env, secrets: host.secrets })";
const RELAY = "export default (req, host) => host.call(...req.body)";
const RESPOND = "export default (req) => ({ status: 200, headers: req.body, body: '<script>steal()</script>' })";
const WAIT = `export default async (req) => {
  const held = "x".repeat(req.query.mb * 2 ** 20);
  console.log("waiting");
  await new Promise((resolve) => setTimeout(resolve, 20000));
  return held.length;
}`;

const gateway = await serve(t, FILES, { adminToken: ADMIN_TOKEN });
const admin = client(gateway);
const acme = await createTenant(gateway, "acme");
const rival = await createTenant(gateway, "rival");
for (const tenant of [acme, rival]) {
  for (const [name, source] of Object.entries({ calls: FAN_OUT, spy: SPY, relay: RELAY, respond: RESPOND })) {
    await tenant.deploy(name, source);
  }
}
const calls = async (tenant, ...list) => (await tenant.run("calls", postJson(list))).body;
const logsOf = async (tenant) => (await tenant.get("/logs")).body.logs;
const waiting = async (tenant) => (await logsOf(tenant)).filter(({ message }) => message === "waiting").length;

t.test("a tenant's token opens only its own paths, and tells nothing of other tenants", async (t) => {
  const api = client(gateway, acme.token);
  const { paths } = (await admin.get("/openapi/management")).body;
  const operations = Object.entries(paths).filter(([path]) => path.startsWith("/_mik/tenants"));
  t.ok(operations.length >= 8);
  for (const [template, item] of operations) {
    for (const method of Object.keys(item)) {
      const ask = (id) =>
        api.send(method.toUpperCase(), template.slice(5).replace("{tenant}", id).replace("{name}", "spy"));
      const [real, absent] = [await ask("rival"), await ask("nobody")];
      t.same([real.status, absent.status, real.body.detail], [403, 403, absent.body.detail], `${method} ${template}`);
    }
  }
  t.equal((await acme.send("DELETE", "")).status, 403);
  const shape = ({ body: { status, code, detail } }) => ({ status, code, detail });
  t.same(shape(await rival.run("none")), shape(await asTenant(gateway, { id: "nobody" }).run("none")));
});

t.test("tokens are stored hashed, never logged, and end when they are replaced", async (t) => {
  const old = await createTenant(gateway, "rotating");
  const fresh = asTenant(gateway, (await old.send("POST", "/token")).body);
  t.same([(await old.get("")).status, (await fresh.get("")).status], [401, 200]);
  const stored = readFileSync(join(gateway.dir, ".mik", "tenants.db"), "latin1");
  const everything = stored + JSON.stringify([gateway.logs, (await admin.get("/tenants")).body]);
  t.notOk([old.token, fresh.token, acme.token, ADMIN_TOKEN].some((token) => everything.includes(token)));
});

t.test("ids and names gain nothing from dots, escapes, letter case or __proto__", async (t) => {
  for (const id of ["..", "a/b", "Acme", "__proto__", "a%2e", "acme\n", "", "x".repeat(64), 5]) {
    t.equal((await admin.send("POST", "/tenants", { id })).status, 400, JSON.stringify(id));
  }
  t.equal((await admin.send("POST", "/tenants", { id: "acme" })).status, 409);
  for (const name of ["__proto__", "..%2Frival", "a.b", "%00"])
    t.equal((await acme.deploy(name, SPY)).status, 400, name);
  const odd = await createTenant(gateway, "constructor");
  t.equal((await odd.run("constructor")).status, 404);

  const head = `HTTP/1.1\r\nHost: a\r\nConnection: close\r\nAuthorization: Bearer ${rival.token}\r\n\r\n`;
  for (const path of [
    "/tenant/ACME/own/",
    "/tenant/rival/../acme/own/",
    "/tenant/rival/..%2Facme%2Fown/",
    "/tenant/..%2Fmodules/orders/",
    "/tenant/%2e%2e/orders/",
    "/tenant/acme/shared/",
    "/tenant/__proto__/script/spy",
    "/_mik/tenants/rival/../acme/scripts",
    "/_mik/tenants/%61cme/scripts",
    "/_mik/tenants/rival%2F..%2Facme/scripts",
  ]) {
    const sent = path.startsWith("/_mik") ? head : head.replace(/Authorization.*\r\n/, "");
    t.match(await rawRequest(gateway, `GET ${path} ${sent}`), /^HTTP\/1.1 40[34]/, path);
  }
});

t.test("a script reaches its own modules and those that name its tenant; the rest look absent", async (t) => {
  const names = ["own", "shared", "granted", "orders", "old", "../acme/own", "nothing"].map((name) => [name]);
  const absent = (count) => Array(count).fill("MODULE_NOT_FOUND");
  t.same(await calls(acme, ...names), [200, 200, 200, ...absent(4)]);
  t.same(await calls(rival, ...names), [...absent(1), 200, ...absent(5)]);
  t.same(await (await gateway.fetch("/script/calls", postJson([["own"]]))).json(), absent(1));
});

t.test("a folder of modules serves without a record, and follows its files", async (t) => {
  t.match((await read(await gateway.fetch("/tenant/legacy/old/headers"))).body, { "x-mik-tenant": "legacy" });
  t.ok((await admin.get("/openapi/tenant/legacy")).body.paths["/tenant/legacy/old/count"]);
  gateway.write("user-modules/legacy/new.wasm", probe);
  t.ok(await until(async () => (await gateway.fetch("/tenant/legacy/new/")).ok));
});

t.test("a tenant gets none of the platform's env, secrets or credentials", async (t) => {
  const claims = new SignJWT({ sub: "ann", scope: "orders.write" }).setProtectedHeader({ alg: "HS256" });
  const jwt = await claims.setExpirationTime("1h").sign(Buffer.from(JWT_SECRET));
  for (const token of [jwt, ADMIN_TOKEN, rival.token]) {
    const headers = { authorization: `Bearer ${token}`, cookie: "session=the-platforms", "x-api-key": "the tenant's" };
    for (const seen of [await acme.run("spy", { headers }), await acme.call("/own/headers", { headers })]) {
      t.notMatch(JSON.stringify(seen.body), new RegExp(`${token}|the-platforms`));
      if (token === jwt) t.match(JSON.stringify(seen.body), "the tenant's");
    }
  }
  const headers = { authorization: `Bearer ${jwt}`, "content-type": "application/json" };
  const { body } = await acme.run("spy", { headers });
  t.same([body.user.id, body.env, body.secrets], ["ann", {}, {}]);
  const borrowed = await acme.run("calls", { ...postJson([["orders"]]), headers });
  t.same(borrowed.body, ["MODULE_NOT_FOUND"], "a user's scopes open no module that does not name the tenant");
});

t.test("modules are told which tenant calls, and that cannot be forged", async (t) => {
  const headers = { "x-mik-tenant": "acme", "x-mik-user": "%7B%7D" };
  const { body } = await rival.run("relay", postJson(["shared", { path: "/headers", headers }]));
  t.same([body["x-mik-tenant"], body["x-mik-user"]], ["rival", undefined]);
});

t.test("a response cannot act on the gateway's origin", async (t) => {
  const dropped = [
    "clear-site-data",
    "strict-transport-security",
    "service-worker-allowed",
    "x-accel-redirect",
    "alt-svc",
  ];
  dropped.push("access-control-allow-origin", "www-authenticate");
  const { headers } = await acme.run(
    "respond",
    postJson({
      ...Object.fromEntries(dropped.map((name) => [name, "Basic"])),
      "Content-Type": "text/html",
      "Content-Security-Policy": "sandbox allow-same-origin allow-scripts",
      "set-cookie": ["session=evil; Path=/; Domain=example.com; HttpOnly", "__Host-a=1; pAtH = /_mik"],
    }),
  );
  t.same(
    dropped.filter((name) => headers.has(name)),
    [],
  );
  t.same([headers.get("content-security-policy"), headers.get("x-content-type-options")], ["sandbox", "nosniff"]);
  const cookies = headers.getSetCookie();
  t.match(cookies, [
    /^mik\w+\.session=evil; Path=\/tenant\/acme\/; HttpOnly$/,
    /^mik\w+\.__Host-a=1; Path=\/tenant\/acme\/$/,
  ]);

  const cookie = `platform=1; ${cookies[0].split(";")[0]}`;
  t.equal((await acme.run("spy", { headers: { cookie } })).body.headers.cookie, "session=evil");
  t.equal((await rival.run("spy", { headers: { cookie } })).body.headers.cookie, undefined);
  t.equal((await acme.call("/own/")).headers.get("content-security-policy"), "sandbox");
});

t.test("tenants that are only folders have a cookie jar each too", async (t) => {
  const [north, northeast] = ["north", "northeast"].map((id) => ({ id, uid: folderUid(id) }));
  const [cookie] = confineCookie("session=1", north).split(";");
  t.same([ownCookies(cookie, north), ownCookies(cookie, northeast)], ["session=1", ""]);
});

t.test("a tenant's log has its own lines and errors, and no one else's", async (t) => {
  await acme.deploy("noisy", 'export default () => {\n  console.warn("of acme");\n  throw new Error("broke");\n}');
  const failed = await acme.run("noisy");
  t.notMatch(JSON.stringify(failed.body), "broke");
  await calls(acme, ["own", { path: "/sleep/0/200" }]);
  await calls(rival, ["shared", { path: "/sleep/0/200" }]);
  t.match(await logsOf(acme), [
    { level: "warn", message: "of acme", script: "noisy", requestId: failed.body.requestId },
    { level: "error", code: "SCRIPT_ERROR", stack: /broke\n.*noisy\.ts:3/ },
    { module: "own", message: "asleep" },
  ]);
  t.equal(timesLogged(gateway, "shared", "asleep"), 1);
  t.same(await logsOf(rival), [], "not even of a platform module that it called");

  await rival.deploy("flood", 'export default () => { for (let i = 0; i < 90; i++) console.log("x".repeat(500)) }');
  for (let round = 0; round < 12; round++) await rival.run("flood");
  const kept = JSON.stringify(await logsOf(rival)).length;
  t.ok(kept > 200_000 && kept < 270_000, `${kept} characters are kept`);
  t.equal((await logsOf(acme)).length, 3);
});

t.test("breakers and quotas are each tenant's own", async (t) => {
  await until(async () => (await calls(rival, ["shared", { path: "/status/500" }]))[0] === "CIRCUIT_OPEN");
  t.same(await calls(acme, ["shared"]), [200]);
  const metered = await createTenant(gateway, "metered");
  for (const name of ["a", "b"]) await metered.deploy(name, answering(1));
  await avoidMidnight();
  const answers = [await metered.run("a"), await metered.run("b"), await metered.run("a")];
  t.match(answers, [{ status: 200 }, { status: 200 }, { status: 429, body: { code: "QUOTA_EXCEEDED" } }]);
  t.equal((await acme.run("spy")).status, 200);
});

t.test("concurrency and memory are bounded across all of a tenant's scripts", async (t) => {
  for (const [id, mb, detail] of [
    ["narrow", 0, /2 calls at once/],
    ["greedy", 12, /all the memory/],
  ]) {
    const tenant = await createTenant(gateway, id);
    for (const name of ["a", "b", "c"]) await tenant.deploy(name, WAIT);
    const hangUp = new AbortController();
    const hold = (name) => tenant.run(`${name}?mb=${mb}`, { signal: hangUp.signal }).catch((error) => error);
    const held = [hold("a"), hold("b")];
    await until(async () => (await waiting(tenant)) === 2);
    t.match(await tenant.run(`c?mb=${mb}`), { status: 503, body: { detail } }, id);
    t.equal((await acme.run("spy")).status, 200);
    hangUp.abort();
    await Promise.all(held);
    await tenant.deploy("c", WAIT.replace("20000", "1"));
    t.ok(await until(async () => (await tenant.run(`c?mb=${mb * 2}`)).status === 200), "and given back");
  }
});

t.test("a tenant that spins on more requests than there are threads keeps no other waiting", async (t) => {
  const spinner = await createTenant(gateway, "spinner");
  await spinner.deploy("spin", 'export default () => { console.log("waiting"); for (;;) {} }');
  const hangUp = new AbortController();
  let ended = 0;
  const spin = () => spinner.run("spin", { signal: hangUp.signal }).then(({ status }) => (ended += status === 504));
  const flood = Promise.allSettled(Array.from({ length: 60 }, spin));
  await until(() => waiting(spinner));
  for (let count = 0; count < 10; count++) t.equal((await acme.run("spy")).status, 200);
  t.equal(ended, 0, "all while the first of them still ran");
  hangUp.abort();
  await flood;
});

t.test("a deleted tenant's data goes, and its successor inherits nothing", async (t) => {
  const doomed = await createTenant(gateway, "doomed");
  await doomed.deploy("calls", `${FAN_OUT} // the source of the doomed`);
  await doomed.deploy("wait", WAIT);
  await until(async () => (await calls(doomed, ["shared", { path: "/status/500" }]))[0] === "CIRCUIT_OPEN");
  t.equal((await doomed.call("/own/")).status, 200);
  const inFlight = doomed.run("wait");
  await until(() => waiting(doomed));
  const upload = rawConnection(gateway);
  const head = `Authorization: Bearer ${doomed.token}\r\nContent-Length: ${SPY.length}\r\nExpect: 100-continue`;
  upload.socket.write(
    `PUT /_mik/tenants/doomed/scripts/late HTTP/1.1\r\nHost: a\r\nConnection: close\r\n${head}\r\n\r\n`,
  );
  await until(() => upload.received.includes("100 Continue"));

  t.equal((await admin.send("DELETE", "/tenants/doomed")).status, 204);
  t.notOk((await inFlight).status === 200, "calls in flight are stopped");
  t.notOk(readFileSync(join(gateway.dir, ".mik", "tenants.db")).includes("the source of the doomed"));
  t.match(readdirSync(join(gateway.dir, "user-modules")), [/^\.deleted-doomed-/, "acme", "legacy"]);

  const successor = await createTenant(gateway, "doomed");
  upload.socket.write(SPY);
  t.match(await upload.closed, /HTTP\/1.1 404/, "an upload that began before the deletion");
  t.equal((await doomed.get("")).status, 401);
  t.same([(await successor.get("/scripts")).body, await logsOf(successor)], [{ scripts: [] }, []]);
  t.same([(await successor.run("calls")).status, (await successor.call("/own/")).status], [404, 404]);
  await successor.deploy("calls", FAN_OUT);
  t.same(await calls(successor, ["shared"]), [200]);
});
