import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { startMik } from "../support/cli.ts";
import { project, until } from "../support/gateway.ts";

const cwd = project(t, {
  "modules/word.ts": `import { routes } from "mik-sdk/module";
import { word } from "./_word.ts";
export default routes({ "GET /": () => ({ word }), "GET /fail": () => { throw new Error("on purpose"); } });`,
  "modules/_word.ts": 'export const word = "first";',
  "scripts/say.ts": "export default (req, host) => ({ version: 1, ...host.env, ...host.secrets });",
  "scripts/fail.ts": 'export default () => { throw new Error("on purpose"); };',
});
const dev = await startMik(t, ["dev", "--port", "0"], { cwd });

const save = (path, content) => writeFileSync(join(cwd, path), content);
const get = async (path) => (await dev.fetch(path)).json();
const shown = (text) => until(() => (dev.output.stderr + dev.output.stdout).includes(text));

/** Waits for the gateway to start again after `change`. */
async function restart(change) {
  const starts = () => dev.output.stderr.split("listening on").length;
  const before = starts();
  change();
  await until(() => starts() > before);
}

t.test("it builds, serves, shows stacks and prints an admin token", async (t) => {
  t.strictSame(await get("/run/word/"), { word: "first" });
  t.match(JSON.stringify(await get("/script/fail")), /on purpose.*scripts\/fail.ts:1/);
  t.match((await get("/run/word/fail")).stack, /^Error: on purpose\n.*modules\/word.ts:3/);
  t.match(dev.output.stderr, /Admin token: [\w-]{32}\n/);
});

t.test("a broken script is shown with its line, and the last good one serves", async (t) => {
  save("scripts/say.ts", "export default () => ({ version: 2 ;");
  await shown("export default () => ({ version: 2 ;");
  t.has(await get("/script/say"), { version: 1 });
  save("scripts/say.ts", "export default (req, host) => ({ version: 3, ...host.env, ...host.secrets });");
  await until(async () => (await get("/script/say")).version === 3);
});

t.test("so it is with a module, whose imports are followed", async (t) => {
  save("modules/_word.ts", 'export { word } from "./_later.ts";');
  await shown('modules/_word.ts:1:22: Could not resolve "./_later.ts"\n    export { word } from "./_later.ts";');
  t.strictSame(await get("/run/word/"), { word: "first" });
  save("modules/_later.ts", 'export const word = "second";');
  await until(async () => (await get("/run/word/")).word === "second");
});

t.test("changed settings take effect at the same URL, and broken ones change nothing", async (t) => {
  const url = dev.url();
  await restart(() => save("mik.toml", '[scripts.say]\nenv = { REGION = "eu" }'));
  t.has(await get("/script/say"), { REGION: "eu" });

  save("mik.toml", '[scripts.say]\nsecrets = ["SAY_KEY"]');
  await shown("SAY_KEY is not set");
  t.has(await get("/script/say"), { REGION: "eu" });

  await restart(() => save(".env", "SAY_KEY=abc"));
  t.strictSame(await get("/script/say"), { version: 3, SAY_KEY: "abc" });
  t.equal(dev.url(), url);
});

t.test("after a restart that failed for another file, it serves as soon as that is put right", async (t) => {
  mkdirSync(join(cwd, "migrations/db"), { recursive: true });
  save("migrations/db/1.sql", "CREATE TABEL notes (body TEXT)");
  save("mik.toml", 'services.db = { kind = "database" }');
  await shown("Nothing is served until");
  // Long enough for a process that nothing keeps alive to end.
  await delay(3000);
  t.equal(dev.child.exitCode, null);
  await restart(() => save("migrations/db/1.sql", "CREATE TABLE notes (body TEXT)"));
  t.strictSame(await get("/script/say"), { version: 3 });
});

t.test("it stops cleanly", async (t) => {
  dev.child.kill("SIGINT");
  t.equal((await dev.exited).code, 0);
});
