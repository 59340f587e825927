import { deepStrictEqual } from "node:assert";
import { setTimeout as delay } from "node:timers/promises";
import { startCpuClock } from "./cpu.js";
import { load, requestInit } from "./load.js";
import { median, printTable, spread } from "./report.js";

const QUICK_WARM_UP_SECS = 2;
/** V8 optimises a function after so many calls, not after so many seconds, and on each thread anew. */
const WARM_UP_REQUESTS = 50_000;
const MAX_WARM_UPS = 3;

/** Until two spans in a row are within `rise` of each other, between the two bounds. */
const LEVELLING = { spanSecs: 5, minSecs: 25, maxSecs: 60, rise: 1.05 };

async function warmUntilLevel(plan) {
  const { spanSecs, minSecs, maxSecs, rise } = LEVELLING;
  for (let secs = spanSecs, before = 0; secs <= maxSecs; secs += spanSecs) {
    const { perSecond } = await load({ ...plan, seconds: spanSecs });
    if (secs >= minSecs && perSecond < before * rise) return;
    before = perSecond;
  }
}

async function warmUp({ warms }, plan, seconds) {
  if (warms === "quickly") return void (await load({ ...plan, seconds: QUICK_WARM_UP_SECS }));
  if (warms === "slowly") return warmUntilLevel(plan);
  for (let count = 0, served = 0; count < MAX_WARM_UPS && served < WARM_UP_REQUESTS; count++) {
    served += seconds * (await load({ ...plan, seconds })).perSecond;
  }
}

/** For the comparisons that the headline figures come from. */
export function withMoreRounds(options) {
  return { ...options, rounds: 2 * options.rounds - 1 };
}

/** Throws unless the answer is a success with the `expected` text or JSON value, if one is given. */
export async function checkAnswer(url, { body, expected }) {
  const response = await fetch(url, requestInit(body));
  const text = await response.text();
  if (!response.ok) throw new Error(`${url} answered ${response.status}: ${text}`);
  if (expected !== undefined) deepStrictEqual(typeof expected === "string" ? text : JSON.parse(text), expected);
}

/**
 * Starts the contenders (see servers.js), loads each in turn for several rounds, and prints a table. A contender may
 * override any part of `request`: `path` (or several), `body`, `expected` and `connections`. Returns `ratio(a, b)`, of
 * requests a second, and `p99Ms(a)`.
 */
export async function compare(contenders, request, { rounds, seconds, warmUpSeconds }) {
  const entries = new Map();
  for (const contender of contenders.filter(({ start }) => start)) {
    const server = await contender.start();
    const { path = "/", connections = 32, body, expected } = { ...request, ...contender };
    const urls = [path].flat().map((each) => server.url + each);
    const plan = { urls, connections, body, expected };
    for (const url of urls) await checkAnswer(url, plan);
    await warmUp(contender, plan, warmUpSeconds);
    entries.set(contender, { server, plan, results: [] });
  }

  for (let round = 0; round < rounds; round++) {
    for (const [{ name }, { server, plan, results }] of entries) {
      const underLoad = delay(seconds * 500).then(() => checkAnswer(plan.urls[0], plan));
      const cpuSince = startCpuClock(server.pid);
      const [result] = await Promise.all([load({ ...plan, seconds }), underLoad]);
      if (result.perSecond === 0) throw new Error(`${name} answered nothing in ${seconds} s. Is the machine busy?`);
      results.push({ ...result, ...cpuSince(result.perSecond * seconds), memoryMb: await server.memoryMb() });
    }
  }

  const figures = (contender, key) => entries.get(contender).results.map((result) => result[key]);
  const p99Ms = (contender) => median(figures(contender, "p99Ms"));
  // Taken round by round, because a shared machine's speed drifts.
  const ratio = (a, b) => {
    if (!entries.has(a) || !entries.has(b)) return undefined;
    return median(figures(a, "perSecond").map((rate, round) => rate / figures(b, "perSecond")[round]));
  };
  printTable(
    contenders.map((contender) => {
      const row = { server: contender.name, "isolates requests": contender.isolates ? "yes" : "no" };
      if (!entries.has(contender)) return { ...row, "requests/s": "missing" };
      return {
        ...row,
        "requests/s": median(figures(contender, "perSecond")),
        spread: spread(figures(contender, "perSecond")),
        "p99 ms": p99Ms(contender),
        "memory MB": Math.max(...figures(contender, "memoryMb")),
        "CPU µs": median(figures(contender, "cpuUs")) || undefined,
        "of that, first thread": median(figures(contender, "firstThreadUs")) || undefined,
        failed: figures(contender, "failed").reduce((total, failed) => total + failed),
        "first row ÷ this": ratio(contenders[0], contender),
      };
    }),
  );
  return { ratio, p99Ms };
}
