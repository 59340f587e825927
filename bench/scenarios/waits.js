import { equal } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { startCpuClock } from "../support/cpu.js";
import { median, printTable, printTarget } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "what 100,000 waiting runs cost, and how soon a signal resumes one, on the embedded engine";

const RUNS = 100_000;
const BATCH = 500;
const SIGNALS = 200;
/** V8 gives back what a burst has left in about this long. */
const SETTLE_MS = 45_000;
/** Long enough to hold one round of pruning. */
const IDLE_SECONDS = 65;
const TOKEN = "a-token-for-the-benchmark";

const script = (body) => `import { script } from "mik-sdk"; export default script(async (req, host) => { ${body} });`;

const files = {
  ".env": `MIK_ADMIN_TOKEN=${TOKEN}`,
  "mik.toml": '[events.placed]\nscripts = ["waits"]',
  "scripts/batch.ts": script(`const { first, timeout } = req.body;
    await Promise.all(Array.from({ length: ${BATCH} }, (_, n) => host.emit("placed", { n: first + n, timeout })));`),
  "scripts/waits.ts": script(`const { n, timeout } = req.body;
    if (n % 2) await host.sleep("nap", timeout);
    else await host.waitFor("paid", { key: "order " + n, timeout });
    return Date.now();`),
};

export default async function () {
  const dir = await project(files);
  let server = await startMik(dir);
  const headers = { authorization: `Bearer ${TOKEN}`, "content-type": "application/json" };
  const post = (path, body) => fetch(server.url + path, { headers, method: "POST", body: JSON.stringify(body) });
  const get = async (path) => (await fetch(`${server.url}/_mik${path}`, { headers })).json();

  async function start(count, timeout) {
    for (let first = 0; first < count; first += BATCH) {
      equal((await post("/script/batch", { first, timeout })).status, 204);
      while ((await get("/runs?status=queued&brief=true&limit=1")).runs.length > 0) await delay(100);
    }
    while ((await get("/runs/counts")).running > 0) await delay(100);
  }

  async function idle(what) {
    await delay(SETTLE_MS);
    const clock = startCpuClock(server.pid);
    await delay(IDLE_SECONDS * 1000);
    const percent = clock(IDLE_SECONDS).cpuUs / 10_000;
    return { what, waiting: (await get("/runs/counts")).waiting, MB: await server.memoryMb(), "% of a core": percent };
  }

  /** From sending the signal until the script's code after the wait runs. */
  async function resumeMs({ id, waits }) {
    const sentAt = Date.now();
    equal((await post(`/_mik/signals/${encodeURIComponent(waits[0].key)}`, "paid")).status, 202);
    for (;;) {
      await delay(50);
      const { status, result } = await get(`/runs/${id}`);
      if (status === "completed") return result - sentAt;
    }
  }

  /** A gateway that has just started, with its store open. */
  async function restart(what) {
    await server.stop();
    server = await startMik(dir);
    return idle(what);
  }

  await start(BATCH, 0);
  const fresh = await restart("just started");
  // The same work first, so that what any burst leaves in the heaps is not put down to waiting.
  await start(RUNS, 0);
  const before = await idle(`after ${RUNS} runs that have ended`);
  await start(RUNS, "30d");
  const after = await idle("the same process, later");
  equal(after.waiting, RUNS);
  const { runs } = await get(`/runs?status=waiting&brief=true&limit=${2 * SIGNALS}`);
  const times = [];
  for (const run of runs.filter(({ waits }) => waits[0].key)) times.push(await resumeMs(run));
  const restarted = await restart("just started");
  printTable([fresh, before, after, restarted]);
  times.sort((a, b) => a - b);
  printTable([
    { signals: times.length, "median ms": median(times), "99th percentile": times[Math.floor(times.length * 0.99)] },
  ]);
  printTarget("MB that the waiting runs add", after.MB - before.MB, { atMost: 50 });
  printTarget("MB that they add after a restart", restarted.MB - fresh.MB, { atMost: 50 });
  printTarget("% of a core that they add while idle", after["% of a core"] - before["% of a core"], { atMost: 0.1 });
  printTarget("ms until a signal resumes its run", median(times), { atMost: 100 });
}
