/** The proof: 200 runs of five steps, with the gateway killed again and again. */
import fc from "fast-check";
import t from "tap";
import { startMik } from "../support/cli.ts";
import { project, until } from "../support/gateway.ts";
import { postgres, unlessInstalled } from "../support/servers.ts";
import { openStore } from "./cases/restarts.ts";
import { expireAttempts, manage, onEngine, posting, scriptOf, startWitness } from "./support.ts";

const ORDERS = 200;
const STEPS = 5;
const EMITTERS = 4;

/** How many further steps each life of the gateway gets to run. */
const LIVES = fc.sample(fc.noBias(fc.integer({ min: 20, max: 120 })), { seed: 7, numRuns: 5 });

async function proof(t, url) {
  const witness = await startWitness(t);
  const settings = `[scripts.fulfil]
    ${witness.grant}
    [events.placed]
    scripts = ["fulfil"]
    retries = 20
    backoff_ms = 10`;
  const dir = project(t, {
    ...onEngine(url, settings),
    "scripts/place.ts": scriptOf('await host.emit("placed", req.body.order);'),
    "scripts/fulfil.ts": witness.directScriptOf(`const results = [];
      for (let n = 0; n < ${STEPS}; n++) results.push(await host.step("step " + n, () => see(req.requestId + " step " + n)));
      return results;`),
  });
  const store = await openStore(t, dir);
  const unacknowledged = Array.from({ length: ORDERS }, (_, order) => order);
  /** For each step that was stored as finished at a kill, how often it had run by then. */
  const finished = new Map();
  let cutOff = 0;

  /** An order whose request breaks off is sent again to the next gateway, as a client would. */
  const placeOrders = (gateway, count) =>
    Array.from({ length: EMITTERS }, async () => {
      while (count-- > 0 && unacknowledged.length > 0 && !gateway.child.killed) {
        const order = unacknowledged.shift();
        const response = await gateway.fetch("/script/place", posting({ order })).catch((error) => error);
        if (response.status !== 204) unacknowledged.push(order);
      }
    });

  for (const steps of LIVES) {
    const killAt = witness.sightings.length + steps;
    const gateway = await startMik(t, ["run", "--port", "0"], { cwd: dir });
    const placing = placeOrders(gateway, ORDERS / LIVES.length);
    await witness.reaches(killAt);
    gateway.child.kill("SIGKILL");
    await Promise.all([gateway.exited, ...placing]);
    for (const { run, name } of await store.read("SELECT run, name FROM mik_steps WHERE status = 'completed'")) {
      const step = `${run} ${name}`;
      if (!finished.has(step)) finished.set(step, witness.count(step));
    }
    cutOff += (await store.read("SELECT 1 FROM mik_runs WHERE status = 'running'")).length;
    if (url) await expireAttempts(store);
  }

  const gateway = await startMik(t, ["run", "--port", "0"], { cwd: dir });
  await Promise.all(placeOrders(gateway, Number.POSITIVE_INFINITY));
  const api = manage(gateway);
  await until(async () => {
    const { queued, running } = await api.get("/runs/counts");
    return queued + running === 0;
  }, 120_000);
  const runs = await Promise.all((await api.list("")).map(({ id }) => api.get(`/runs/${id}`)));

  t.ok(cutOff > 0 && finished.size > 0, `the kills cut off ${cutOff} attempts, with ${finished.size} steps finished`);
  t.same(
    runs.filter(({ status, steps }) => status !== "completed" || steps.length !== STEPS),
    [],
    "every run completes",
  );
  t.equal(new Set(runs.map(({ input }) => input)).size, ORDERS, "no acknowledged event is lost");
  t.same(
    [...finished].filter(([step, times]) => witness.count(step) !== times),
    [],
    "no finished step runs again",
  );
  t.same(
    runs.map(({ result }) => result),
    runs.map(({ steps }) => steps.map(({ result }) => result)),
    "scripts saw the stored results",
  );
}

await t.test("embedded", (t) => proof(t));
await t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => proof(t, (await postgres(t)).url));
