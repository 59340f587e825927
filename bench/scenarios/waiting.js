import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { checkAnswer } from "../support/compare.js";
import { HOST, peakExtraMb } from "../support/process.js";
import { printTable, printTarget } from "../support/report.js";
import { project, startMik } from "../support/servers.js";

export const title = "the memory of requests that wait on a slow upstream";

const HAS_JSPI = "Suspending" in WebAssembly;
/** Clients connect this many at a time, which the listeners' backlogs can take. */
const WAVE = 250;

const module = `import { routes, text } from "mik-sdk/module";
  export default routes({ "GET /": async (_, ctx) => text((await ctx.fetch(ctx.env.UPSTREAM)).text()) });`;

// A client's script calls a second one, so that 10,000 of them need only 15,000 open files.
const script = `import { script, text } from "mik-sdk";
  export default script(async (req, host) => {
    const twin = req.path === "/" && host.call("script:wait", { path: "/twin" });
    const answer = (await host.fetch(host.env.UPSTREAM)).text();
    return text(twin ? answer + (await twin).body : answer);
  });`;

const config = (upstream) => `
  server = { max_concurrent_requests = 12000, max_per_module_requests = 12000, execution_timeout_secs = 120 }
  modules.wait = { http_allowed = ["${upstream}"], env = { UPSTREAM = "http://${upstream}" } }
  scripts.wait = { http_allowed = ["${upstream}"], env = { UPSTREAM = "http://${upstream}" } }`;

/** Sends the requests, and lets the upstream answer only once `guests` guests all wait for it. */
async function waitTogether(url, { clients, guests, expected }, held) {
  const answers = [];
  while (answers.length < clients) {
    const wave = Array.from({ length: Math.min(WAVE, clients - answers.length) }, () => checkAnswer(url, { expected }));
    answers.push(...wave);
    const failure = Promise.all(wave);
    while (held.length < (answers.length * guests) / clients) await Promise.race([delay(10), failure]);
  }
  await delay(500);
  for (const response of held.splice(0)) response.end("late");
  await Promise.all(answers);
}

export default async function () {
  const held = [];
  const upstream = createServer((_, response) => held.push(response)).listen(0, HOST);
  await once(upstream, "listening");
  const modules = HAS_JSPI ? 1000 : 32;
  const cases = [
    { guest: "TypeScript module", path: "/run/wait", clients: modules, guests: modules, expected: "late" },
    { guest: "script", path: "/script/wait", clients: 5000, guests: 10_000, expected: "latelate" },
  ];
  const rows = [];
  try {
    const toml = config(`${HOST}:${upstream.address().port}`);
    const dir = await project({ "mik.toml": toml, "modules/wait.ts": module, "scripts/wait.ts": script });
    for (const each of cases) {
      const { guest, path, clients, guests } = each;
      const server = await startMik(dir);
      await waitTogether(server.url + path, { ...each, clients: 1, guests: guests / clients }, held);
      const idleMb = await server.memoryMb();
      const extraMb = await peakExtraMb(server, () => waitTogether(server.url + path, each, held));
      rows.push({ guest, waiting: guests, "peak MB": idleMb + extraMb, "extra MB each": extraMb / guests });
      await server.stop();
    }
  } finally {
    upstream.close().closeAllConnections();
  }
  printTable(rows);
  printTarget("MB for 1,000 in a module, with JSPI", HAS_JSPI ? rows[0]["peak MB"] : undefined, { atMost: 3000 });
  printTarget("MB for 10,000 scripts", rows[1]["peak MB"], { atMost: 1500 });
}
