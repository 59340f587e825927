/** The system clock is set, within the gateway's own process. */
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { openStore } from "../background/cases/restarts.ts";
import { manage, onEngine, scriptOf } from "../background/support.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { runMik, unlessPosix } from "./support.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;

const schedule = (name, cron) => `[[schedules]]\nname = "${name}"\nscript = "tick"\ncron = "${cron}"\n`;
const files = (url, settings) => ({
  ...onEngine(url, settings),
  "scripts/tick.ts": "export default () => 1",
  "scripts/flaky.ts": scriptOf(`await host.step("a", ({ attempt }) => {
    if (attempt === 1) throw new Error("not yet");
  }, { retries: 1, backoffMs: req.body });`),
});

/** Waits for two more runs of the schedule `tick`. */
async function ticks(t, gateway, when) {
  const completed = async () => (await manage(gateway).list("schedule=tick&status=completed")).length;
  const before = await completed();
  await t.resolves(
    until(async () => (await completed()) >= before + 2, 30_000),
    `the schedule fires ${when}`,
  );
}

/** Gives a run that is in its back-off. On a slow machine a short one may be over already. */
async function waiting(api, backoffMs) {
  const id = await api.start("flaky", backoffMs);
  await api.when(id, ({ status, steps }) => status !== "running" && steps.length > 0);
  return id;
}

t.test("schedules and back-offs go on", { skip: unlessPosix }, async (t) => {
  const dir = project(t, files(undefined, schedule("tick", "every second")));
  const first = await runMik(t, dir);
  const api = manage(first);
  await first.setClock(DAY);
  await ticks(t, first, "a day ahead");
  const [soon, late] = [await waiting(api, 1500), await waiting(api, HOUR)];
  await first.setClock(0);
  await ticks(t, first, "once the clock is put right");
  t.equal((await api.ended(soon)).status, "completed", "a short back-off does not last a day");
  t.has(await api.get(`/runs/${late}`), { status: "queued" }, "and a long one is not cut short");

  await first.setClock(DAY);
  const acrossRestart = await waiting(api, 1500);
  await first.stop("SIGKILL");
  writeFileSync(join(dir, "clock"), "0");
  const second = await runMik(t, dir);
  await ticks(t, second, "after a restart");
  t.equal((await manage(second).ended(acrossRestart)).status, "completed");
});

t.test("a daily time that comes again after a small step back fires once", async (t) => {
  const realNow = Date.now;
  let offsetMs = Date.UTC(2100, 0, 1, 7) - realNow();
  t.capture(Date, "now", () => realNow() + offsetMs);
  const dir = project(t, files(undefined, schedule("tick", "0 8 * * *")));
  const store = await openStore(t, dir);
  async function runsAt(hour, atLeast) {
    offsetMs = Date.UTC(2100, 0, 1) + hour * HOUR - realNow();
    const gateway = await serveProject(t, dir);
    await until(async () => (await store.read("SELECT 1 FROM mik_schedules")).length > 0);
    await manage(gateway).found("status=completed", atLeast);
    await delay(300);
    await gateway.close();
    return (await store.read("SELECT 1 FROM mik_runs")).length;
  }
  t.same([await runsAt(7, 0), await runsAt(8.1, 1), await runsAt(7.1, 1), await runsAt(8.2, 1)], [0, 1, 1, 1]);
});

t.test("a cluster's schedules go by its database", { skip: unlessPosix || unlessInstalled("postgres") }, async (t) => {
  const dir = project(t, files((await postgres(t)).url, schedule("tick", "every second")));
  const gateway = await runMik(t, dir);
  await gateway.setClock(DAY);
  await ticks(t, gateway, "a day ahead");
  const [{ served_until }] = await (await openStore(t, dir)).read("SELECT served_until FROM mik_schedules");
  t.ok(served_until <= Date.now(), "one gateway's clock does not silence the others");
  const id = await waiting(manage(gateway), 1000);
  await gateway.setClock(-HOUR);
  await ticks(t, gateway, "an hour behind");
  t.equal((await manage(gateway).ended(id)).status, "completed");
});
