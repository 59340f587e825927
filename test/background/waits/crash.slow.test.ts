/** The proof: 200 runs that sleep, wait and undo, with the gateway killed again and again. */
import fc from "fast-check";
import t from "tap";
import { startMik } from "../../support/cli.ts";
import { project, until } from "../../support/gateway.ts";
import { openStore } from "../cases/restarts.ts";
import { expireAttempts, manage, onEngine, startWitness } from "../support.ts";
import { onBothEngines } from "../tenants/support.ts";
import { signal } from "./support.ts";

const seeded = (arbitrary, numRuns) => fc.sample(fc.noBias(arbitrary), { seed: 18, numRuns });

/** How many further steps and undos each life of the gateway gets to run. */
const LIVES = seeded(fc.integer({ min: 30, max: 100 }), 5);
const ORDERS = seeded(
  fc.record({
    ms: fc.integer({ min: 1, max: 300 }),
    verdict: fc.constantFrom("paid", "declined", null),
    isEarly: fc.boolean(),
  }),
  200,
).map((order, n) => ({ ...order, n }));

const SCRIPT = `const { n, ms, verdict } = req.body;
  const step = (name) => host.step(name, () => see(n + " " + name), { undo: (result) => see(n + " undo " + name, { result }) });
  await step("reserve");
  await host.sleep("cool off", ms);
  await host.signal("reserved", n);
  await step("charge");
  const heard = await host.waitFor("verdict", { key: "order " + n, timeout: verdict ? "1d" : ms });
  guard(heard?.verdict === "paid", 402, JSON.stringify(heard));
  await step("ship");
  return heard;`;

const lengthMs = ({ startedAt, endedAt }) => Date.parse(endedAt) - Date.parse(startedAt);

await onBothEngines(t, async (t, url) => {
  const witness = await startWitness(t);
  const dir = project(t, {
    ...onEngine(url, `[scripts.order]\n${witness.grant}`),
    "scripts/order.ts": witness.directScriptOf(SCRIPT),
  });
  const store = await openStore(t, dir);
  /** A request that breaks off is sent again to the next gateway, as a client would. A start has an id for that. */
  const start = (order) => (api) =>
    api.call("POST", "/runs", { script: "order", input: order, id: `${order.n}`, retries: 20, backoffMs: 10 });
  const sendings = new Map();
  const tell =
    ({ n, verdict }) =>
    (api) => {
      sendings.set(n, (sendings.get(n) ?? 0) + 1);
      return signal(api, `order ${n}`, { n, verdict });
    };
  const tellings = (isEarly, order) => (order?.verdict && order.isEarly === isEarly ? [tell(order)] : []);
  const requests = ORDERS.flatMap((order, n) => [
    ...tellings(true, order),
    start(order),
    ...tellings(false, ORDERS[n - 20]),
  ]);
  requests.push(...ORDERS.slice(-20).flatMap((order) => tellings(false, order)));
  const share = Math.ceil(requests.length / LIVES.length);
  const send = (gateway, count) =>
    Array.from({ length: 4 }, async () => {
      while (count-- > 0 && requests.length > 0 && !gateway.child.killed) {
        const request = requests.shift();
        if ((await request(manage(gateway)).catch((error) => error)).status !== 202) requests.unshift(request);
      }
    });

  /** For each step or undo that was stored as finished at a kill, how often it had run by then. */
  const finished = new Map();
  const atKills = { running: 0, waiting: 0, undoing: 0 };
  for (const [life, steps] of LIVES.entries()) {
    const killAt = witness.sightings.length + steps;
    const gateway = await startMik(t, ["run", "--port", "0"], { cwd: dir });
    const sending = send(gateway, share);
    // However the runs happen to interleave, the last kill meets an undo.
    await witness.reaches(killAt, life === LIVES.length - 1 ? / undo / : undefined);
    gateway.child.kill("SIGKILL");
    await Promise.all([gateway.exited, ...sending]);
    const sql = "SELECT input, name FROM mik_steps s JOIN mik_runs ON id = run WHERE s.status = 'completed'";
    for (const { input, name } of await store.read(sql)) {
      const step = `${JSON.parse(input).n} ${name.replace(":", " ")}`;
      if (!finished.has(step)) finished.set(step, witness.count(step));
    }
    for (const { status, undo } of await store.read("SELECT status, undo FROM mik_runs")) {
      const state = undo === "running" ? "undoing" : status;
      if (state in atKills) atKills[state]++;
    }
    if (url) await expireAttempts(store);
  }

  const gateway = await startMik(t, ["run", "--port", "0"], { cwd: dir });
  await Promise.all(send(gateway, Number.POSITIVE_INFINITY));
  const api = manage(gateway);
  await until(
    async () => (await store.read("SELECT 1 FROM mik_runs WHERE ended_at IS NULL LIMIT 1")).length === 0,
    120_000,
  );
  const runs = (await api.get("/runs?limit=500")).runs.sort((a, b) => a.input.n - b.input.n);

  t.ok(
    Object.values(atKills).every((count) => count > 0),
    `the kills met ${JSON.stringify(atKills)}`,
  );
  t.same(
    runs.map(({ status, undo, result }) => [status, undo, status === "failed" ? JSON.parse(result.detail) : result]),
    ORDERS.map(({ n, verdict }) => [
      ...(verdict === "paid" ? ["completed", null] : ["failed", "completed"]),
      verdict && { n, verdict },
    ]),
    "each order has one run, which ends as its own signal or its timeout says",
  );
  const didInOrder = (n) =>
    witness.sightings.filter(({ what }) => what.startsWith(`${n} `)).map(({ what }) => what.slice(`${n} `.length));
  t.same(
    ORDERS.map(({ n }) => didInOrder(n).filter((what, index, all) => what !== all[index - 1])),
    ORDERS.map(({ verdict }) => [
      "reserve",
      "charge",
      ...(verdict === "paid" ? ["ship"] : ["undo charge", "undo reserve"]),
    ]),
    "steps and undos happen in order",
  );
  t.same(
    [...finished].filter(([step, times]) => witness.count(step) !== times),
    [],
    "none that had finished runs again",
  );
  t.same(
    runs.filter(({ input, steps }) => lengthMs(steps[1].attempts[0]) < input.ms - 1),
    [],
    "no sleep is cut short",
  );
  const left = (await store.read("SELECT payload FROM mik_signals")).map(({ payload }) => JSON.parse(payload));
  t.same(
    left.filter(Number.isInteger).sort((a, b) => a - b),
    ORDERS.map(({ n }) => n),
    "each run has sent its signal once",
  );
  t.same(
    left.filter(({ n }) => sendings.get(n) === 1),
    [],
    "a signal that a run has taken is gone",
  );
});
