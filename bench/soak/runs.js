// The soak test's runs. Each sleeps, waits for a signal, and then reports to a ledger, which must hear of it exactly once.
import { once } from "node:events";
import { json } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { Pool } from "undici";
import { printTable } from "../support/report.js";
import { listen } from "./upstream.js";

const AT_ONCE = 4;
/** These wait from the start to the end, through every reload. */
const LONG_WAITS = 100;
const WAIT_MS = 60_000;

/** Its server emits each report under the run's mark, and `unexpected` for one that nobody is waiting for. */
export function ledger() {
  return listen(async function (request, response) {
    const report = await json(request);
    if (!this.emit(report.mark, report)) this.emit("unexpected");
    response.end();
  });
}

/** Starts runs for as long as `isRunning()`, and tells `note` of each thing that should not have happened. */
export async function useRuns(url, reports, isRunning, note) {
  const counts = { started: 0, reported: 0 };
  const client = new Pool(url, { connections: AT_ONCE });
  reports.setMaxListeners(LONG_WAITS).on("unexpected", () => note("runs: one reported twice, or far too late"));

  async function post(path, mark) {
    const { statusCode, body } = await client.request({ path, method: "POST", body: JSON.stringify({ mark }) });
    await body.dump();
    if (statusCode !== 204) throw new Error(`${path} gave ${statusCode}`);
  }

  async function start() {
    const mark = `order ${counts.started++}`;
    await post("/script/order", mark);
    return mark;
  }

  async function finish(mark) {
    const reported = once(reports, mark, { signal: AbortSignal.timeout(WAIT_MS) });
    const [[{ stepped, signalled }]] = await Promise.all([reported, post("/script/order/paid", mark)]);
    if (stepped !== mark || signalled !== mark) throw new Error("one held another's step or signal");
    counts.reported++;
  }

  const noting = (work) => work.catch((error) => note(`runs: ${error.message}`));
  async function keepOrdering() {
    // Some signals come before their wait has begun, and some after.
    while (isRunning()) await noting(start().then((mark) => delay(Math.random() * 400, mark).then(finish)));
  }
  const waiting = await Promise.all(Array.from({ length: LONG_WAITS }, start));
  await Promise.all(Array.from({ length: AT_ONCE }, keepOrdering));
  await Promise.all(waiting.map((mark) => noting(finish(mark))));
  await client.close();
  printTable(Object.entries(counts).map(([runs, figure]) => ({ runs, figure })));
}
