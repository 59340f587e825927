import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { Secrecy } from "#gateway/background/tenants/secrecy";
import { loadConfig } from "#gateway/config/index";
import { maskSecrets } from "#gateway/core/mask";
import { openEmbedded, openShared } from "#gateway/store/index";
import { Keyring } from "#gateway/store/keyring";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { onBothStores, settingsFor } from "../support/backends.ts";
import { startMik } from "../support/cli.ts";
import { directCalls, takeWay } from "../support/direct.ts";
import { project, serve, serveProject, until } from "../support/gateway.ts";
import { asTenant, client, createTenant, read } from "../support/tenants.ts";

const [KEY, NEW_KEY] = [randomBytes(32).toString("hex"), randomBytes(32).toString("base64")];
const VALUE = 'sk_live "é/😀"\n+7f3a9c';
const SHOWING = "export default (_, host) => ({ secrets: host.secrets });";
const TOML = "[hooks.keyed]\ntimeout_ms = 20000\n[tenants]\ncpu_ms = 2000";
const FILES = {
  "scripts/keyed.ts": "export default () => ({});",
  "scripts/caller.ts": 'export default async (_, host) => (await host.hook("keyed", { tenant: "acme" })).body;',
};

const secretsOf = async (tenant) => (await tenant.run("show")).body.secrets;

async function query(dir, sql, values = []) {
  const config = await loadConfig(dir);
  const database = (await openShared(config, TENANTS_FORMAT)) ?? openEmbedded(config, TENANTS_FORMAT);
  return (await database.write([{ sql, values }]).finally(() => database.close()))[0];
}

await onBothStores(t, async (t, database) => {
  const files = (key) => settingsFor(database, TOML, key ? { MIK_SECRETS_KEY: key } : {});
  const dir = project(t, { ...FILES, ...files(KEY) });
  let gateway = await serveProject(t, dir);
  let acme = await createTenant(gateway, "acme");
  let globex = await createTenant(gateway, "globex");
  for (const tenant of [acme, globex]) await tenant.deploy("show", SHOWING);

  async function restart(key) {
    await gateway.close();
    gateway.write(".env", files(key)[".env"]);
    gateway = await serveProject(t, dir);
    [acme, globex] = [asTenant(gateway, acme), asTenant(gateway, globex)];
  }

  await t.test("a secret reaches only its tenant's scripts, and is never given back", async (t) => {
    t.strictSame(await secretsOf(acme), {});
    t.equal((await acme.send("PUT", "/secrets/API_KEY", VALUE)).status, 204);
    t.strictSame(await secretsOf(acme), { API_KEY: VALUE });
    t.strictSame(await secretsOf(globex), {});
    t.strictSame((await acme.get("/secrets")).body, { secrets: ["API_KEY"] });
    t.equal((await acme.get("/secrets/API_KEY")).status, 405);
    t.equal((await client(gateway, globex.token).send("PUT", "/tenants/acme/secrets/API_KEY", "x")).status, 403);
  });

  await t.test("names, values and their number are limited", async (t) => {
    const put = async (name, value) => (await globex.send("PUT", `/secrets/${name}`, value)).status;
    const refused = [
      put("1A", "x"),
      put("A-B", "x"),
      put("A", ""),
      put("A", Uint8Array.of(0xff)),
      put("A", "x".repeat(8193)),
    ];
    t.strictSame(await Promise.all(refused), [400, 400, 400, 400, 413]);
    const statuses = await Promise.all(Array.from({ length: 66 }, (_, index) => put(`S${index}`, "e")));
    t.strictSame(
      [204, 429].map((status) => statuses.filter((each) => each === status).length),
      [64, 2],
    );
    await Promise.all(statuses.map((_, index) => globex.send("DELETE", `/secrets/S${index}`)));
    t.strictSame(await secretsOf(globex), {});
    t.equal((await globex.send("DELETE", "/secrets/S0")).status, 404);
  });

  await t.test("a secret is in no log, trace or file", async (t) => {
    const leak = `export default async ({ path }, { secrets: { API_KEY }, log, call }) => {
      log(API_KEY, { API_KEY });
      console.log(encodeURIComponent(API_KEY), new URLSearchParams({ API_KEY }).toString());
      log("x".repeat(4096 - API_KEY.length + 1) + API_KEY);
      await call("script:show", { path: "/" + encodeURIComponent(API_KEY) });
      if (path === "/uncaught") await call(API_KEY);
      throw new Error(API_KEY);
    };`;
    await acme.deploy("leak", leak);
    const answers = [await acme.run("leak"), await acme.run("leak/uncaught")];
    const traces = await Promise.all(
      answers.map(({ headers }) => client(gateway).get(`/requests/${headers.get("x-request-id")}`)),
    );
    const seen = JSON.stringify([answers, traces, gateway.logs, (await acme.get("/logs")).body]);
    t.strictSame(
      answers.map(({ status }) => status),
      [500, 502],
    );
    t.match(seen, "API_KEY=[secret]");
    t.notMatch(seen, "7f3a9");
    const stored = readdirSync(join(dir, ".mik"), { withFileTypes: true }).filter((entry) => entry.isFile());
    for (const { name } of stored) t.notOk(readFileSync(join(dir, ".mik", name)).includes("7f3a9c"), name);
    const [{ sealed }] = await query(dir, "SELECT sealed FROM mik_secrets");
    t.notOk(Buffer.from(sealed).includes("7f3a9c"));
  });

  await t.test("a change holds from the next call on another gateway, even one that was paused", async (t) => {
    const other = await startMik(t, ["run", "--port", "0"], { cwd: dir });
    const there = asTenant(other, acme);
    await acme.deploy("keyed", SHOWING);
    const hooked = async () => (await read(await other.fetch("/script/caller"))).body.secrets;
    for (const [round, isPaused] of [false, true, false, true].entries()) {
      for (let call = 0; call < 30; call++) await Promise.all([hooked(), secretsOf(there)]);
      if (isPaused) other.child.kill("SIGSTOP");
      await acme.send("PUT", "/secrets/ROUND", `${round}`);
      const asking = Promise.all([hooked(), secretsOf(there)]);
      other.child.kill("SIGCONT");
      t.strictSame(
        (await asking).map(({ ROUND }) => ROUND),
        [`${round}`, `${round}`],
      );
    }
    await acme.send("DELETE", "/secrets/ROUND");
    t.strictSame(await secretsOf(there), { API_KEY: VALUE });
  });

  await t.test("a missing or wrong key is a clear error, and damages nothing", async (t) => {
    for (const [key, detail] of [
      [undefined, /has not set MIK_SECRETS_KEY/],
      [NEW_KEY, /not in the gateway's MIK_SECRETS_KEY/],
    ]) {
      await restart(key);
      const refusal = { status: 503, body: { detail } };
      t.match(await acme.run("show"), refusal);
      for (const tenant of [acme, globex]) t.match(await tenant.send("PUT", "/secrets/API_KEY", "other"), refusal);
      t.match((await client(gateway).send("POST", "/secrets/rekey")).body, { detail });
      t.strictSame(await secretsOf(globex), {}, "a tenant with no secrets is served");
      t.ok(await until(() => gateway.logs.some(({ msg }) => detail.test(msg))));
    }
    await restart(KEY);
    t.strictSame(await secretsOf(acme), { API_KEY: VALUE });
  });

  await t.test("the key can be rotated", async (t) => {
    await restart(`${NEW_KEY},${KEY}`);
    await globex.send("PUT", "/secrets/OWN", "globex's");
    t.equal((await client(gateway, acme.token).send("POST", "/secrets/rekey")).status, 403);
    t.strictSame((await client(gateway).send("POST", "/secrets/rekey")).body, { rekeyed: 1, discarded: 0 });
    await restart(NEW_KEY);
    t.strictSame([await secretsOf(acme), await secretsOf(globex)], [{ API_KEY: VALUE }, { OWN: "globex's" }]);
  });

  await t.test("a sealed secret does not open for another tenant, or under another name", async (t) => {
    const uidOf = (id) => `(SELECT uid FROM mik_tenants WHERE id = '${id}')`;
    await query(
      dir,
      `UPDATE mik_secrets SET name = 'API_KEY', sealed = (SELECT sealed FROM mik_secrets WHERE name = 'API_KEY') WHERE name = 'OWN'`,
    );
    await query(dir, `UPDATE mik_secrets SET name = 'RENAMED' WHERE tenant_uid = ${uidOf("acme")}`);
    await restart(NEW_KEY);
    for (const tenant of [acme, globex])
      t.match(await tenant.run("show"), { status: 503, body: { detail: /is damaged/ } });
  });

  await t.test("secrets go with their tenant, or with a key that was lost", async (t) => {
    await client(gateway).send("DELETE", "/tenants/globex");
    t.equal((await query(dir, "SELECT name FROM mik_secrets")).length, 1);
    await restart(KEY);
    t.strictSame((await client(gateway).send("POST", "/secrets/rekey", { discard: true })).body, {
      rekeyed: 0,
      discarded: 1,
    });
    await acme.send("PUT", "/secrets/FRESH", "1");
    t.strictSame(await secretsOf(acme), { FRESH: "1" });
  });
});

await t.test("a hook that is called directly sees a new secret at once", async (t) => {
  takeWay(t, "direct");
  const gateway = await serve(t, { ...FILES, ...settingsFor(undefined, TOML, { MIK_SECRETS_KEY: KEY }) });
  const acme = await createTenant(gateway, "acme");
  await acme.deploy("keyed", SHOWING);
  const hooked = async () => (await read(await gateway.fetch("/script/caller"))).body.secrets;
  await until(async () => (await hooked()) && (await directCalls(gateway, "script:(tenants)")) > 0);
  await acme.send("PUT", "/secrets/A", "1");
  t.strictSame(await hooked(), { A: "1" });
});

await t.test("a key that is not 32 bytes stops the start, and is not shown", async (t) => {
  for (const key of ["hunter2", KEY.slice(1), `${KEY},`]) {
    const failure = await serve(t, settingsFor(undefined, "", { MIK_SECRETS_KEY: key })).catch((error) => error);
    t.match(failure.message, /MIK_SECRETS_KEY must be 32 bytes in hex or base64/);
    t.notMatch(failure.message, key);
  }
});

await t.test("secrets that the mask itself contains do not multiply a log line", async (t) => {
  const secrets = Object.fromEntries([..."secret[]".repeat(8)].map((letter, index) => [`S${index}`, letter]));
  t.equal(maskSecrets("a tree", secrets), "a [secret]");
  t.equal(maskSecrets("abcd.", { A: "abc", B: "bcd" }), "[secret].", "and overlapping ones leave no part");
});

await t.test("a search for secrets that are made to resemble the text gives up, and hides the rest", async (t) => {
  const numbered = (make) => Object.fromEntries(Array.from({ length: 64 }, (_, index) => [`S${index}`, make(index)]));
  const alike = numbered((index) => `${"a".repeat(index + 1)}b${"a".repeat(2000)}`);
  t.match(maskSecrets(`${"a".repeat(4096)} end`, alike), /^a{0,1000}\[secret\]$/);
  const secrecy = new Secrecy(new Keyring(), "uid");
  secrecy.add([...Object.values(alike), "hunter2hunter2"]);
  const masked = secrecy.maskJson(JSON.stringify(["a".repeat(4096), "hunter2hunter2", "plain"]));
  t.notMatch(masked, /hunter2|plain/, "also the later strings of a run's JSON");
  const ordinary = numbered((index) => `sk_live_${String(index).repeat(24)}`);
  const text = "she sells sea shells, and asks for sk_live_ keys. ".repeat(80);
  t.equal(
    maskSecrets(`${text}${ordinary.S63}.`, ordinary),
    `${text}[secret].`,
    "while ordinary ones are all searched for",
  );
});
