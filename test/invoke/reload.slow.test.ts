import { mkdirSync, readdirSync, rmSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { helloComponent } from "../support/components.ts";
import { project, serve, serveProject, until } from "../support/gateway.ts";
import { outcome, probeModule, timesLogged } from "../support/probe.ts";

const [first, second] = [await probeModule(1), await probeModule(2)];
const versionOf = async (gateway, path) => (await (await gateway.fetch(path)).json()).version;
const refusals = (gateway) => gateway.logs.filter((line) => /last one still serves/.test(line.msg));
const script = (version) => `export default () => ({ version: ${version} })`;

/** Keeps requesting `path` while `change` runs, and gives every outcome that was seen. */
async function outcomesDuring(gateway, path, change) {
  const seen = new Set();
  let done = false;
  const clients = [1, 2].map(async () => {
    while (!done) seen.add(await outcome(gateway.fetch(path)));
  });
  await change();
  done = true;
  await Promise.all(clients);
  return [...seen];
}

t.test("scripts are added, replaced and removed, in a folder that did not exist", async (t) => {
  const gateway = await serve(t, {});
  gateway.write("scripts/a.ts", script(1));
  await until(async () => (await versionOf(gateway, "/script/a")) === 1);

  const seen = await outcomesDuring(gateway, "/script/a", async () => {
    for (const version of [2, 3, 4]) {
      gateway.write("scripts/a.ts", script(version));
      await until(async () => (await versionOf(gateway, "/script/a")) === version);
    }
  });
  t.same(seen, [200]);

  gateway.remove("scripts/a.ts");
  await until(async () => (await outcome(gateway.fetch("/script/a"))) === "SCRIPT_NOT_FOUND");
});

t.test("a script follows what it imports, even a file that comes later", async (t) => {
  const gateway = await serve(t, {
    "scripts/a.ts": 'import version from "../lib/v.ts"; export default () => ({ version })',
  });
  t.equal(await outcome(gateway.fetch("/script/a")), "SCRIPT_ERROR");
  for (const version of [1, 2]) {
    gateway.write("lib/v.ts", `export default ${version}`);
    await until(async () => (await versionOf(gateway, "/script/a")) === version);
  }
});

t.test("a broken script leaves the old one serving", async (t) => {
  const gateway = await serve(t, { "mik.toml": "[scripts.a]\ncpu_ms = 300", "scripts/a.ts": script(1) });
  const broken = ["export default (", `throw new Error("no"); ${script(2)}`, `for (;;) {} ${script(2)}`, ""];
  for (const [index, source] of broken.entries()) {
    gateway.write("scripts/a.ts", source);
    await until(() => refusals(gateway).length > index);
    t.equal(await versionOf(gateway, "/script/a"), 1, source);
  }
  t.match(refusals(gateway)[0].msg, /a\.ts:1:\d+/);
  gateway.write("scripts/a.ts", script(3));
  await until(async () => (await versionOf(gateway, "/script/a")) === 3);
});

t.test("modules are replaced under load, and one bad file stops no other", async (t) => {
  const gateway = await serve(t, { "modules/a.wasm": first, "modules/bad.wasm": "not wasm" });
  t.equal(await outcome(gateway.fetch("/run/bad/")), "HANDLER_ERROR");
  t.ok(gateway.logs.some((line) => line.level === "error" && line.msg.includes("bad.wasm")));

  const inFlight = versionOf(gateway, "/run/a/sleep/3000/200");
  await until(() => timesLogged(gateway, "a", "asleep"));
  const seen = await outcomesDuring(gateway, "/run/a/", async () => {
    gateway.write("modules/a.wasm", second.subarray(0, 5000));
    await until(() => refusals(gateway).length > 0);
    t.equal(await versionOf(gateway, "/run/a/"), 1);
    gateway.write("modules/a.wasm", second);
    await until(async () => (await versionOf(gateway, "/run/a/")) === 2);
  });
  t.same(seen, [200]);
  t.equal(await inFlight, 1, "a request in flight ends on the version that it began with");

  gateway.write("modules/bad.wasm", first);
  await until(async () => (await versionOf(gateway, "/run/bad/")) === 1);
  gateway.remove("modules/a.wasm");
  await until(async () => (await outcome(gateway.fetch("/run/a/"))) === "MODULE_NOT_FOUND");
});

const sharedPair = (server) => ({
  "mik.toml": `[server]\nmax_threads = 1\n${server}\n[modules.a]\nisolation = "shared"\n[modules.b]\nisolation = "shared"`,
  "modules/a.wasm": first,
  "modules/b.wasm": first,
});

/** A shared module's count starts again when it has been unloaded. */
async function counts(gateway) {
  const seen = [];
  for (const name of ["a", "a", "b", "a"]) seen.push((await (await gateway.fetch(`/run/${name}/count`)).json()).count);
  return seen;
}

t.test("loaded modules are kept within cache_size and max_cache_mb", async (t) => {
  t.same(await counts(await serve(t, sharedPair(""))), [1, 2, 1, 3]);
  t.same(await counts(await serve(t, sharedPair("cache_size = 1"))), [1, 2, 1, 1]);
  t.same(await counts(await serve(t, sharedPair("max_cache_mb = 1"))), [1, 2, 1, 1]);
});

t.test("a module whose cache was cleared is compiled again", async (t) => {
  const dir = project(t, { "modules/a.wasm": await helloComponent() });
  const cache = join(dir, ".mik", "cache");
  unlinkSync(cache);
  mkdirSync(cache);
  const gateway = await serveProject(t, dir);
  t.not(readdirSync(cache).length, 0);
  rmSync(cache, { recursive: true });
  t.equal(await outcome(gateway.fetch("/run/a/")), 200);
});
