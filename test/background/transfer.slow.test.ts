import { appendFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { mik, startMik } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { asTenant } from "../support/tenants.ts";
import { openStore } from "./cases/restarts.ts";
import { manage, onEngine, relayModule, scriptOf, startWitness } from "./support.ts";
import { newTenant, tenantProject, withRuns } from "./tenants/support.ts";
import { signal, waitingFor } from "./waits/support.ts";

const HOUR_MS = 3_600_000;
const MANY = 520;

const work = (version) =>
  scriptOf(`
    await host.step("one", () => see(req.body + " one"));
    await host.step("two", () => see(req.body + " two"), { backoffMs: ${HOUR_MS} });
    return "${version}";`);

const schedule = (name, script) =>
  `[[schedules]]\nname = "${name}"\nscript = "${script}"\ncron = "@yearly"\nbody = "${name}"\n`;

t.test("one command moves runs into a cluster", { skip: unlessInstalled("postgres") }, async (t) => {
  const [server, witness, relay] = await Promise.all([postgres(t), startWitness(t), relayModule()]);
  const common = `${witness.settings}\n[events.many]\nscripts = ["echo"]\n${schedule("shared", "work")}`;
  const settings = common + schedule("missed", "echo");
  const files = {
    "modules/relay.wasm": relay,
    "scripts/work.ts": work("old"),
    "scripts/echo.ts": scriptOf("return req.body;"),
    "scripts/many.ts": scriptOf(`await Promise.all(Array.from({ length: ${MANY} }, (_, n) => host.emit("many", n)));`),
  };
  const dir = project(t, { ...onEngine(undefined, settings), ...files });

  const embedded = await startMik(t, ["run", "--port", "0"], { cwd: dir });
  const before = manage(embedded);
  const releases = ["cut two", "shared two"].map(witness.hold);
  for (const what of ["failed two", "waiting two"]) witness.refuse(what, 1);
  const completed = await before.run("echo", "\0 😀 \ud800");
  const failed = await before.run("work", "failed");
  const waitingId = await before.start("work", "waiting", { retries: 1 });
  const waiting = await before.when(waitingId, ({ status, steps }) => status === "queued" && steps.length === 2);
  const cutOff = await before.start("work", "cut");
  const superseded = (await before.call("POST", "/schedules/shared/fire")).body.id;
  await Promise.all([witness.seen("cut two"), witness.seen("shared two"), embedded.fetch("/script/many")]);
  embedded.child.kill("SIGKILL");
  await embedded.exited;
  const file = await openStore(t, dir);
  await file.write([{ sql: "UPDATE mik_schedules SET served_until = 0 WHERE timetable LIKE '%missed%'" }]);

  const other = await serveProject(t, project(t, { ...onEngine(server.url, common), ...files }));
  await manage(other).call("POST", "/schedules/shared/fire");
  await witness.seen("shared two", 2);
  for (const [path, content] of Object.entries(onEngine(server.url, settings))) writeFileSync(join(dir, path), content);
  writeFileSync(join(dir, "scripts/work.ts"), work("new"));
  const migrate = () => mik(["tenant", "migrate"], { cwd: dir });
  t.match(await migrate(), { code: 0, stderr: new RegExp(`Copied ${MANY + 5} runs.* unfinished; 0 there already`) });
  for (const release of releases) release();
  await other.close();

  const api = manage(await serveProject(t, dir));
  for (const run of [completed, failed, waiting])
    t.same(await api.get(`/runs/${run.id}`), run, `${run.status} as it was`);
  t.has(await api.ended(cutOff), { status: "completed", result: "old" }, "resumes on its version");
  t.equal(witness.count("cut one"), 1, "after its finished steps");
  t.has(await api.ended(superseded), { status: "failed", error: { code: "CONFLICT" } }, "a schedule never overlaps");
  await api.call("POST", `/runs/${failed.id}/retry`);
  t.has(await api.ended(failed.id), { status: "completed", result: "old" });
  await api.found("schedule=missed&status=completed");
  await until(async () => (await api.get("/runs/counts")).completed === MANY + 5);

  const cluster = await openStore(t, dir);
  const snapshot = () =>
    Promise.all(["mik_runs", "mik_schedules"].map((table) => cluster.read(`SELECT * FROM ${table} ORDER BY 1`)));
  await cluster.write([{ sql: "DELETE FROM mik_runs WHERE id = $1", values: [cutOff] }]);
  const settled = await snapshot();
  t.match(await migrate(), { code: 0, stderr: new RegExp(`Copied 0 runs.*${MANY + 5} there already`) });
  t.same(await snapshot(), settled, "a second time changes nothing, and revives no run that was forgotten");
});

t.test("it carries tenants' runs, with their steps and versions", { skip: unlessInstalled("postgres") }, async (t) => {
  const [server, { dir, witness }] = await Promise.all([
    postgres(t),
    tenantProject(t, undefined, "[tenants]\nmax_schedules = 1"),
  ]);
  const embedded = await serveProject(t, dir);
  const before = await newTenant(embedded, "acme");
  const source = (version) => `const key = await host.step("one", () => see("one").then(() => host.secrets.KEY));
    await host.step("two", () => see("two"));
    return ["${version}", key.length];`;
  await before.send("PUT", "/secrets/KEY", "a-secret");
  await before.write("work", source("old"));
  const release = witness.hold("two");
  const id = await before.start("work");
  await witness.seen("two");
  await before.write("work", source("new"));
  await embedded.close();
  release();

  appendFileSync(join(dir, "mik.toml"), '\n[cluster]\ndatabase_url_env = "CLUSTER_URL"');
  appendFileSync(join(dir, ".env"), `\nCLUSTER_URL=${server.url}`);
  t.match(await mik(["tenant", "migrate"], { cwd: dir }), { code: 0, stderr: /Copied 1 run.* 1 unfinished/ });
  const after = withRuns(asTenant(await serveProject(t, dir), before));
  t.same([(await after.ended(id)).result, witness.count("one")], [["old", 8], 1]);
});

t.test("it carries waiting runs, their pages, and signals", { skip: unlessInstalled("postgres") }, async (t) => {
  const source = scriptOf(`await host.signal("own", 1);
    await host.page("ask", { title: "Go on?" });
    const got = [];
    for (const [n, key] of ["own", "own", "early"].entries()) got.push(await host.waitFor("wait " + n, { key, timeout: 0 }));
    return got;`);
  const [server, dir] = [await postgres(t), project(t, { ...onEngine(undefined, ""), "scripts/asks.ts": source })];
  const embedded = await serveProject(t, dir);
  const { id, page } = await waitingFor(manage(embedded), await manage(embedded).start("asks"), "ask");
  await signal(manage(embedded), "early", 2);
  await embedded.close();

  for (const [path, content] of Object.entries(onEngine(server.url, ""))) writeFileSync(join(dir, path), content);
  const migrate = () => mik(["tenant", "migrate"], { cwd: dir });
  t.match(await migrate(), { code: 0, stderr: /Copied 1 run.* 1 unfinished/ });
  const gateway = await serveProject(t, dir);
  t.equal((await gateway.fetch(page.url.slice(embedded.url.length), { method: "POST" })).status, 200);
  t.has(await manage(gateway).ended(id), { result: [1, null, 2] });
  await migrate();
  t.same(await (await openStore(t, dir)).read("SELECT id FROM mik_signals"), [], "a second time revives no signal");
});

t.test("with no embedded data, it says so", async (t) => {
  t.match(await mik(["tenant", "migrate"], { cwd: project(t) }), { code: 1, stderr: /nothing to copy/ });
});
