// Sends mixed requests, one in ten hostile, and uses sockets and runs, while scripts are uploaded and reloaded, and then
// overloads the gateway. Exits with 1 if an innocent request fails or holds another's data, if a message, an event or a run
// is lost, if the gateway keeps growing, or if it does not shed the overload and recover. Linux only: it reads /proc.
import { randomUUID } from "node:crypto";
import { readdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { Command } from "commander";
import { Pool } from "undici";
import { stopAll } from "../support/process.js";
import { median, printTable } from "../support/report.js";
import { project, startMik } from "../support/servers.js";
import { overload } from "./overload.js";
import {
  BROKEN_HOOK,
  echoScript,
  fulfilScript,
  GREEDY_SCRIPT,
  hookScript,
  liveScript,
  soakProject,
} from "./project.js";
import { ledger, useRuns } from "./runs.js";
import { socketUpstream, useSockets } from "./sockets.js";
import { send } from "./traffic.js";
import { echoUpstream } from "./upstream.js";

const CONNECTIONS = 32;
const SAMPLES = 20;
const CHANGE_EVERY_MS = 2000;
/** How much higher the last quarter of the samples may lie than the second. */
const MAX_GROWTH = 1.2;

const program = new Command("npm run soak --").option("--requests <count>", "how many to send", Number, 1_000_000);
const { requests } = program.parse().opts();

process.env.MIK_ADMIN_TOKEN = randomUUID();
const upstreams = { live: await socketUpstream(), echo: await echoUpstream(), ledger: await ledger() };
const server = await startMik(await project(await soakProject(upstreams)));
const client = new Pool(server.url, { connections: CONNECTIONS });
const problems = new Map();
const samples = [];
let sent = 0;
const isRunning = () => sent < requests;

function note(problem) {
  if (problem) problems.set(problem, (problems.get(problem) ?? 0) + 1);
}

async function manage(method, path, body) {
  const headers = { authorization: `Bearer ${process.env.MIK_ADMIN_TOKEN}` };
  const response = await fetch(`${server.url}/_mik${path}`, { method, headers, body });
  if (!response.ok) note(`${method} ${path} gave ${response.status}`);
  return response.json();
}

/** Nothing of acme's should fail, and its log says why if something has. */
let lastLogged = 0;
async function readLog() {
  for (const { seq, level, message } of (await manage("GET", `/tenants/acme/logs?after=${lastLogged}`)).logs) {
    if (level === "warn" || level === "error") note(`acme's log: ${message}`);
    lastLogged = seq;
  }
}

async function change(version) {
  const both = { echo: echoScript(version), live: liveScript(version) };
  for (const [name, source] of Object.entries({ ...both, price: hookScript(version) })) {
    await manage("PUT", `/tenants/acme/scripts/${name}`, source);
  }
  for (const [name, source] of Object.entries({ ...both, fulfil: fulfilScript(version) })) {
    writeFileSync(join(server.dir, "draft"), source);
    renameSync(join(server.dir, "draft"), join(server.dir, `scripts/${name}.js`));
  }
}

async function keepChanging() {
  for (let version = 1; isRunning(); version++) await Promise.all([change(version), readLog(), delay(CHANGE_EVERY_MS)]);
}

async function sample(count) {
  const entries = (kind) => readdirSync(`/proc/${server.pid}/${kind}`).length;
  const seconds = (performance.now() - startedAt) / 1000;
  samples.push({
    requests: count,
    seconds,
    MB: await server.memoryMb(),
    threads: entries("task"),
    files: entries("fd"),
  });
  console.error(`${count} requests, kinds of problem: ${problems.size}`);
}

async function keepSending() {
  while (isRunning()) {
    const index = sent++;
    note(await send(client, index));
    if ((index + 1) % Math.ceil(requests / SAMPLES) === 0) await sample(index + 1);
  }
}

for (const id of ["acme", "greedy"]) await manage("POST", "/tenants", JSON.stringify({ id }));
await manage("PUT", "/tenants/greedy/scripts/reads", GREEDY_SCRIPT);
await manage("PUT", "/tenants/greedy/scripts/price", BROKEN_HOOK);
await change(0);
const startedAt = performance.now();
const [checkSockets] = await Promise.all([
  useSockets(server, upstreams.live.server, isRunning, note),
  useRuns(server.url, upstreams.ledger.server, isRunning, note),
  keepChanging(),
  ...Array.from({ length: CONNECTIONS }, keepSending),
]);
await client.close();
printTable(samples);
await checkSockets();
await overload(server.url, note);
await stopAll();
for (const upstream of Object.values(upstreams)) upstream.server.close();

for (const measure of ["MB", "threads", "files"]) {
  const [early, late] = [1, 3].map((quarter) =>
    median(samples.slice((quarter * SAMPLES) / 4, ((quarter + 1) * SAMPLES) / 4).map((each) => each[measure])),
  );
  if (late > early * MAX_GROWTH) note(`${measure} grew from ${Math.round(early)} to ${Math.round(late)}`);
}
if (problems.size > 0) printTable([...problems].map(([problem, times]) => ({ problem, times })));
console.log(problems.size > 0 ? "The soak test failed." : `${requests} requests, and nothing went wrong.`);
process.exitCode = problems.size > 0 ? 1 : 0;
