import t from "tap";
import { startMik } from "../support/cli.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { engineSuite } from "./suite.ts";
import { manage, onEngine, relayModule, scriptOf, startWitness } from "./support.ts";

const skip = unlessInstalled("postgres");

// Each has a database of its own, and the second spends most of its time waiting.
t.jobs = 2;

t.test("the cluster's engine", { skip }, async (t) => engineSuite(t, (await postgres(t)).url));

t.test("two gateways", { skip }, async (t) => {
  const [server, witness] = await Promise.all([postgres(t), startWitness(t)]);
  const settings = `${witness.settings}
    [scripts.work]
    timeout_ms = 4000
    [[schedules]]
    name = "tick"
    script = "tick"
    cron = "every second"`;
  const dir = project(t, {
    ...onEngine(server.url, settings),
    "modules/relay.wasm": await relayModule(),
    "scripts/tick.ts": scriptOf(""),
    "scripts/work.ts": scriptOf('await host.step("one", () => see("one")); await host.step("two", () => see("two"));'),
  });
  const doomed = await startMik(t, ["run", "--port", "0"], { cwd: dir });
  const release = witness.hold("two");
  const id = await manage(doomed).start("work", null, { retries: 10 });
  await witness.seen("two");
  const api = manage(await serveProject(t, dir));

  await t.test("fire a schedule once", async (t) => {
    const runs = await api.found("schedule=tick", (await api.list("schedule=tick")).length + 5);
    const seconds = runs.map(({ createdAt }) => Math.floor(Date.parse(createdAt) / 1000)).sort();
    // A run that is stored late may share its second with the next, but any four span three seconds.
    t.same(
      seconds.filter((second, index) => seconds[index + 3] - second < 2),
      [],
    );
  });

  await t.test("take over the runs of one that dies", async (t) => {
    doomed.child.kill("SIGKILL");
    await doomed.exited;
    release();
    t.has(await api.ended(id), { status: "completed" });
    t.equal(witness.count("one"), 1);
  });

  await t.test("refuse work while the database is down, and go on when it is back", async (t) => {
    await server.stop();
    t.has((await api.call("POST", "/runs", { script: "tick" })).body, { status: 503, code: "UNAVAILABLE" });
    await server.start();
    t.has(await api.ended(await until(() => api.start("tick"))), { status: "completed" });
  });
});
