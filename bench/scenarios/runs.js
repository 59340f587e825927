import { equal } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { load } from "../support/load.js";
import { median, printTable, printTarget, spread } from "../support/report.js";
import { mik } from "../support/servers.js";

export const title = "durable runs of three steps, and the replay of a run's steps, on the embedded engine";

const BATCH = 100;
const TARGET = 500;
const TOKEN = "a-token-for-the-benchmark";

const script = (body) => `import { script } from "mik-sdk"; export default script(async (req, host) => { ${body} });`;

const files = {
  ".env": `MIK_ADMIN_TOKEN=${TOKEN}`,
  "mik.toml": '[events.placed]\nscripts = ["three"]',
  "scripts/place.ts": script('await host.emit("placed", { order: 1 });'),
  "scripts/batch.ts": script(
    `await Promise.all(Array.from({ length: ${BATCH} }, (_, order) => host.emit("placed", { order })));`,
  ),
  "scripts/three.ts": script(`
    const a = await host.step("a", () => req.body.order + 1);
    const b = await host.step("b", () => a + 1);
    return host.step("c", () => b + 1);`),
  // The last step's retry is a new attempt, which replays all the others. It gives the time that this took.
  "scripts/replay.ts": script(`
    const startedAt = Date.now();
    for (let n = 0; n < req.body; n++) await host.step("step " + n, () => ({ n }));
    return host.step("last", ({ attempt }) => {
      if (attempt === 1) throw new Error("again");
      return Date.now() - startedAt;
    }, { retries: 1, backoffMs: 1 });`),
};

export default async function ({ rounds, seconds, warmUpSeconds }) {
  const { url } = await mik(files).start();
  const headers = { authorization: `Bearer ${TOKEN}` };
  const api = async (path, body) =>
    (await fetch(`${url}/_mik${path}`, { headers, method: body ? "POST" : "GET", body: JSON.stringify(body) })).json();

  const oneByOne = (seconds) => load({ urls: [`${url}/script/place`], connections: 16, seconds });

  async function inBatches(seconds) {
    for (let sent = 0; sent < seconds * TARGET; sent += BATCH) equal((await fetch(`${url}/script/batch`)).status, 204);
  }

  /** From the first emit until the last run has completed, so storing the events counts too. */
  async function runsPerSecond(emit, seconds) {
    const before = await api("/runs/counts");
    const startedAt = performance.now();
    await emit(seconds);
    for (; ; await delay(50)) {
      const { queued, running, completed, failed } = await api("/runs/counts");
      equal(failed, 0);
      if (queued + running === 0) return (completed - before.completed) / ((performance.now() - startedAt) / 1000);
    }
  }

  async function replayMs(steps) {
    const { id } = await api("/runs", { script: "replay", input: steps });
    while (!(await api("/runs?script=replay&limit=1&brief=true")).runs[0].endedAt) await delay(50);
    const { status, result } = await api(`/runs/${id}`);
    equal(status, "completed");
    return result;
  }

  async function repeat(times, measure) {
    const values = [];
    for (let round = 0; round < times; round++) values.push(await measure());
    return values;
  }

  await runsPerSecond(oneByOne, warmUpSeconds);
  const single = await repeat(rounds, () => runsPerSecond(oneByOne, seconds));
  const batched = await repeat(rounds, () => runsPerSecond(inBatches, seconds));
  const few = await repeat(3, () => replayMs(100));
  const many = await repeat(3, () => replayMs(1000));
  const row = (what, values) => ({ what, median: median(values), spread: spread(values) });
  printTable([
    row("runs a second, each from its own HTTP request", single),
    row(`runs a second, ${BATCH} from each request`, batched),
    row("ms to replay 100 steps", few),
    row("ms to replay 1,000 steps", many),
  ]);
  printTarget("runs a second, each from its own HTTP request", median(single), { atLeast: TARGET });
  printTarget(`runs a second, ${BATCH} from each request`, median(batched), { atLeast: TARGET });
  printTarget("replay of 1,000 steps, as times that of 100", median(many) / median(few), { atMost: 15 });
}
