/** What fails during a shortage works once it is over. */
import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { join } from "node:path";
import t from "tap";
import { manage, onEngine, relayModule, startWitness, TOKEN } from "../background/support.ts";
import { mik } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { runMik, unlessPosix } from "./support.ts";

/** Gives the status of each request. They share one connection, so the gateway needs no descriptor to take them. */
function oneConnection(t, gateway) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  t.teardown(() => agent.destroy());
  return (path) =>
    new Promise((resolve, reject) => {
      const options = { agent, headers: { authorization: `Bearer ${TOKEN}` } };
      request(gateway.url() + path, options, (response) => resolve(response.resume().statusCode))
        .on("error", reject)
        .end();
    });
}

t.test("file descriptors", { skip: unlessPosix }, async (t) => {
  const dir = project(t, {
    ...onEngine(undefined, '[events.placed]\nscripts = ["tick"]'),
    "public/a.txt": "a",
    "scripts/tick.ts": "export default () => 1",
    "scripts/place.ts": 'export default async (req, host) => { await host.emit("placed", 1); return 1; }',
    "user-modules/acme/relay.wasm": await relayModule(),
  });
  const gateway = await runMik(t, dir);
  const statusOf = oneConnection(t, gateway);
  const paths = ["/metrics", "/_mik/", "/_mik/runs", "/static/a.txt", "/_mik/console/main.js", "/script/place"];
  const statuses = () => Promise.all(paths.map(statusOf));
  await statusOf("/script/tick");

  const relieve = await gateway.useUpDescriptors();
  t.same(await statuses(), [200, 200, 503, 503, 503, 503], "what needs a file is told to wait");
  await relieve();
  t.same(await statuses(), [200, 200, 200, 200, 200, 200]);
  await manage(gateway).found("status=completed");

  // Enough to find a module, and seldom enough to load it.
  await gateway.useUpDescriptors(2);
  await statusOf("/tenant/acme/relay/");
  await relieve();
  await t.resolves(until(async () => (await gateway.fetch("/tenant/acme/relay/echo", { method: "PUT" })).ok));
});

t.test("processes that build", { skip: process.platform !== "linux" && "reads /proc" }, async (t) => {
  const dir = project(t, { "scripts/a.ts": "export default () => 1", "modules/.keep": "" });
  const gateway = await runMik(t, dir);
  const { pid } = gateway.child;
  const childWith = (text) =>
    execFileSync("ps", ["-o", "pid=,args=", "--ppid", String(pid)], { encoding: "utf8" })
      .split("\n")
      .find((line) => line.includes(text));
  const kill = async (text) => process.kill(Number.parseInt(await until(() => childWith(text)), 10), "SIGKILL");

  // A custom section makes it a component that no cache has.
  const unique = Buffer.concat([Buffer.from([0, 37, 36]), Buffer.from(crypto.randomUUID())]);
  writeFileSync(join(dir, "modules/relay.wasm"), Buffer.concat([await relayModule(), unique]));
  await kill("tryTranslate");
  await gateway.said("the compiler ended with SIGKILL");
  await kill("esbuild");
  writeFileSync(join(dir, "scripts/a.ts"), "export default () => 2");
  await t.resolves(until(async () => (await (await gateway.fetch("/script/a")).text()) === "2"));
  await t.resolves(until(async () => (await gateway.fetch("/run/relay/none")).status === 404, 120_000));
});

/** No file can grow, as on a full disk. */
const FULL_DISK = { before: "ulimit -f 0" };

t.test(
  "a start on a full disk serves reads, and names the file that it cannot use",
  { skip: unlessPosix },
  async (t) => {
    const dir = project(t, { ...onEngine(undefined, ""), "scripts/a.ts": "export default () => 1" });
    const before = await serveProject(t, dir);
    await manage(before).call("POST", "/tenants", { id: "acme" });
    await manage(before).run("a");
    await before.close();

    const gateway = await runMik(t, dir, FULL_DISK);
    t.equal((await gateway.fetch("/script/a")).status, 200);
    t.has(await manage(gateway).get("/tenants"), { tenants: [{ id: "acme" }] });
    await gateway.said("runs.db");
    t.match(gateway.output.stdout, /Cannot use \S+runs\.db: its disk .*\(EFBIG: file too large\)/);
  },
);

t.test("one that needs a service's file says which, and why", { skip: unlessPosix }, async (t) => {
  for (const [kind, file] of Object.entries({ database: "database", storage: "index" })) {
    const dir = project(t, { "mik.toml": `[services.mine]\nkind = "${kind}"` });
    await (await serveProject(t, dir)).close();
    const stderr = new RegExp(`^mine: Cannot use \\S+mine/${file}\\.sqlite: its disk .*EFBIG`);
    t.match(await mik(["run", "--port", "0"], { cwd: dir, ...FULL_DISK }), { code: 1, stderr });
  }
});

t.test("outbound HTTP that is first used while descriptors are short", { skip: unlessPosix }, async (t) => {
  const dir = project(t, {
    "mik.toml": (await startWitness(t)).settings,
    "modules/relay.wasm": await relayModule(),
    "scripts/see.ts": 'export default (_, host) => host.call("relay", { method: "POST", path: "/see", body: {} })',
  });
  const gateway = await runMik(t, dir);
  const statusOf = oneConnection(t, gateway);
  await statusOf("/run/relay/none");
  const relieve = await gateway.useUpDescriptors(6);
  t.ok((await statusOf("/script/see")) >= 500);
  await relieve();
  t.equal(await statusOf("/script/see"), 200);
});
