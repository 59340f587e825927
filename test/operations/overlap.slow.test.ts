/** Two gateways on one data folder. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { manage, onEngine, posting, relayModule, scriptOf, startWitness, TOKEN } from "../background/support.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { runMik, unlessPosix } from "./support.ts";

async function shop(t, settings = "") {
  const witness = await startWitness(t);
  const dir = project(t, {
    ...onEngine(undefined, `${witness.settings}\n[events.placed]\nscripts = ["fulfil"]\n${settings}`),
    "modules/relay.wasm": await relayModule(),
    "scripts/tick.ts": "export default () => 1",
    "scripts/place.ts": scriptOf('await host.emit("placed", req.body);'),
    "scripts/fulfil.ts": scriptOf(`await host.step("charge", () => see(req.body + " charge"));
      await host.step("ship", () => see(req.body + " ship"));`),
  });
  return { witness, dir };
}

const TICK = '[[schedules]]\nname = "tick"\nscript = "tick"\ncron = "every second"';

t.test("in two processes", { skip: unlessPosix }, async (t) => {
  const { witness, dir } = await shop(t, TICK);
  const first = await runMik(t, dir);
  const release = witness.hold("a charge");
  const a = await manage(first).start("fulfil", "a");
  await witness.seen("a charge");

  const second = await runMik(t, dir);
  const api = manage(second);
  t.equal((await api.run("fulfil", "b")).status, "completed", "the second accepts runs");
  t.equal((await second.fetch("/script/place", posting("c"))).status, 204, "and events");
  await witness.seen("c ship");
  t.has(await api.get(`/runs/${a}`), { status: "running" });

  first.child.kill("SIGTERM");
  await until(async () => (await first.fetch("/health")).status === 503);
  await delay(1000);
  t.equal(witness.count("a charge"), 1, "a step under way is left to the first, also while that drains");
  release();
  t.equal((await first.exited).code, 0);
  t.equal((await api.ended(a)).status, "completed", "the second goes on with the run");
  t.same(
    witness.sightings.map(({ what }) => what).sort(),
    ["a", "b", "c"].flatMap((order) => [`${order} charge`, `${order} ship`]),
  );
  await api.found("schedule=tick", (await api.list("schedule=tick")).length + 1);
  t.match(second.output.stdout, /Another gateway uses this data folder.*Took over the runs/s);
});

t.test(
  "kill -9 frees the runs, also for a gateway that started before there were any",
  { skip: unlessPosix },
  async (t) => {
    const { witness, dir } = await shop(t);
    const survivor = await runMik(t, dir);
    const victim = await runMik(t, dir);
    const release = witness.hold("a ship");
    survivor.child.kill("SIGSTOP");
    await manage(victim).start("fulfil", "a");
    await witness.seen("a ship");
    await victim.stop("SIGKILL");
    survivor.child.kill("SIGCONT");
    release();
    await witness.seen("a ship", 2);
    t.equal(witness.count("a charge"), 1);
  },
);

t.test("in one process", async (t) => {
  const { witness, dir } = await shop(t, "[server]\nshutdown_timeout_secs = 0");
  const [first, second] = [await serveProject(t, dir), await serveProject(t, dir)];

  await t.test("runs that both accept at once, into a new file, each run once", async (t) => {
    const orders = Array.from({ length: 20 }, (_, n) => `order ${n}`);
    const placing = orders.map((order, n) => [first, second][n % 2].fetch("/script/place", posting(order)));
    t.same(new Set((await Promise.all(placing)).map(({ status }) => status)), new Set([204]));
    await manage(first).found("status=completed", orders.length);
    t.equal(witness.sightings.length, 2 * orders.length);
  });

  await t.test("each sees the other's tenants, uploads, tokens and deletions", async (t) => {
    const ask = (gateway, token, method, path, body) =>
      gateway.fetch(`/_mik/tenants${path}`, { method, body, headers: { authorization: `Bearer ${token}` } });
    const create = async (gateway) => (await manage(gateway).call("POST", "/tenants", { id: "acme" })).body.token;
    const answer = async (gateway) => (await gateway.fetch("/tenant/acme/script/a")).json();
    t.has(await answer(second), { status: 404 });
    const token = await create(first);
    await ask(second, token, "PUT", "/acme/scripts/a", "export default () => 1");
    await until(async () => (await answer(first)) === 1 && (await answer(second)) === 1);
    await ask(first, token, "PUT", "/acme/scripts/a", "export default () => 2");
    await until(async () => (await answer(second)) === 2);

    t.equal((await ask(first, token, "POST", "/acme/token")).status, 200);
    t.equal((await ask(second, token, "GET", "/acme/scripts")).status, 401, "a replaced token fails at once");

    first.write("user-modules/acme/notes.txt", "the last owner's");
    await ask(first, TOKEN, "DELETE", "/acme");
    first.write("user-modules/acme/notes.txt", "the next owner's");
    await until(async () => (await answer(second)).status === 404);
    await delay(200);
    t.ok(existsSync(join(dir, "user-modules/acme/notes.txt")), "a tenant's folder is set aside once");
    const headers = { authorization: `Bearer ${await create(first)}` };
    const { requests } = await (await second.fetch("/_mik/requests", { headers })).json();
    t.same(
      requests.filter(({ status }) => status === 200),
      [],
      "the id's next owner is shown none of the last one's requests",
    );
  });

  await t.test("a third leaves a step alone, and takes over when the others have closed", async (t) => {
    const release = witness.hold("a ship");
    const id = await manage(first).start("fulfil", "a");
    await witness.seen("a ship");
    const third = await serveProject(t, dir);
    await manage(third).run("fulfil", "b");
    t.equal(witness.count("a ship"), 1);
    await Promise.all([first.close(), second.close()]);
    release();
    t.equal((await manage(third).ended(id)).status, "completed");
    t.equal(witness.count("a charge"), 1);
  });
});

t.test("a run of a script that only the new release has waits for it", async (t) => {
  const old = await serveProject(
    t,
    project(t, { ...onEngine(undefined, ""), "scripts/tick.ts": "export default () => 1" }),
  );
  await manage(old).run("tick", null);
  const settings = `server.data = ${JSON.stringify(join(old.dir, ".mik"))}`;
  const dir = project(t, { ...onEngine(undefined, settings), "scripts/added.ts": "export default () => 2" });
  const api = manage(await serveProject(t, dir));
  const id = await api.start("added", null, { retries: 0 });
  await until(async () => (await api.get(`/runs/${id}`)).attempts > 0);
  await old.close();
  t.has(await api.ended(id), { status: "completed", result: 2 });
});
