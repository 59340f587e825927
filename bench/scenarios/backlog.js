import { equal, ok } from "node:assert";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { openEmbedded } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { median, printTable, printTarget } from "../support/report.js";
import { project, startMik } from "../support/servers.js";
import { projectWithTenants } from "../support/tenants.js";

export const title =
  "the wait of a run beside one tenant's backlog of 50,000, and 10,000 schedules that are due together";

const BACKLOG = 50_000;
const BATCH = 250;
const SCHEDULES = 10_000;
const PROBES = 30;
const TOKEN = "a-token-for-the-benchmark";
const QUICK = "export default () => ({});";

/** An empty PostgreSQL database. With it, the backlog is measured on the cluster's engine too. */
const { BENCH_POSTGRES_URL } = process.env;

const files = {
  ".env": `MIK_ADMIN_TOKEN=${TOKEN}`,
  "mik.toml": "[tenants]\nmax_schedules = 1\n[events.placed]\ntenants = true\n",
  "scripts/quick.ts": QUICK,
  "scripts/batch.ts": `export default async (req, host) => {
    await Promise.all(Array.from({ length: ${BATCH} }, (_, n) => host.emit("placed", n, { tenant: "greedy" })));
  };`,
};

function clientOf(url) {
  return async (method, path, body) => {
    const sent = typeof body === "string" ? body : JSON.stringify(body);
    const response = await fetch(`${url}/_mik${path}`, {
      method,
      headers: { authorization: `Bearer ${TOKEN}` },
      body: sent,
    });
    ok(response.ok, `${method} ${path} gave ${response.status}`);
    return response.status === 204 ? undefined : response.json();
  };
}

/** From storing a run to its end, one run at a time. */
async function waitsOf(api, below) {
  const waits = [];
  for (let probe = 0; probe < PROBES; probe++) {
    const { id } = await api("POST", `${below}/runs`, { script: "quick" });
    let run;
    do run = await delay(10).then(() => api("GET", `${below}/runs/${id}`));
    while (!run.endedAt);
    equal(run.status, "completed");
    waits.push(Date.parse(run.endedAt) - Date.parse(run.createdAt));
  }
  return waits;
}

async function backlog(engine, dir) {
  const { url } = await startMik(dir);
  const api = clientOf(url);
  for (const id of ["greedy", "quiet"]) await api("POST", "/tenants", { id });
  await api("PUT", "/tenants/quiet/scripts/quick", QUICK);
  await api(
    "PUT",
    "/tenants/greedy/scripts/work",
    "export default () => new Promise((end) => setTimeout(end, 20_000));",
  );
  await api("PUT", "/tenants/greedy/scripts/work/settings", { events: ["placed"] });

  const rows = [];
  async function measure(beside) {
    const [tenants, platforms] = [await waitsOf(api, "/tenants/quiet"), await waitsOf(api, "")];
    const { queued } = await api("GET", "/runs/counts");
    const most = Math.max(...tenants, ...platforms);
    rows.push({
      engine,
      beside,
      queued,
      "tenant's ms": median(tenants),
      "platform's ms": median(platforms),
      "most ms": most,
    });
  }
  await waitsOf(api, "/tenants/quiet");
  await measure("nothing");
  for (let sent = 0; sent < BACKLOG; sent += BATCH) equal((await fetch(`${url}/script/batch`)).status, 204);
  await measure("runs that take 20 s");
  await api("PUT", "/tenants/greedy/scripts/work", QUICK);
  const busy = (await api("GET", "/tenants/greedy/runs?status=running&brief=true")).runs;
  await Promise.allSettled(busy.map(({ id }) => api("POST", `/tenants/greedy/runs/${id}/cancel`)));
  await measure("runs that drain at full speed");
  await api("DELETE", "/tenants/greedy");
  return rows;
}

async function schedules() {
  const tenants = Object.fromEntries(Array.from({ length: SCHEDULES }, (_, n) => [`t${n}`, { quick: QUICK }]));
  const dir = await projectWithTenants(tenants, files);
  const store = openEmbedded({ server: { data: join(dir, ".mik") } }, TENANTS_FORMAT);
  const cron = "(rowid % 60) || ' ' || (rowid / 60 % 24) || ' 1 1 *'";
  await store.write([{ sql: `UPDATE mik_scripts SET cron = ${cron}, due_ms = $1`, values: [Date.now() + 86_400_000] }]);
  const { url } = await startMik(dir);
  const api = clientOf(url);
  await fetch(`${url}/script/quick`);
  await store.write([{ sql: "UPDATE mik_scripts SET due_ms = $1", values: [Date.now()] }]).finally(() => store.close());

  const startedAt = performance.now();
  const requests = [];
  let storedMs;
  for (let completed = 0; completed < SCHEDULES; ) {
    for (let request = 0; request < 20; request++) {
      const sentAt = await delay(10).then(() => performance.now());
      await (await fetch(`${url}/script/quick`)).arrayBuffer();
      requests.push(performance.now() - sentAt);
    }
    const counts = await api("GET", "/runs/counts");
    equal(counts.failed, 0);
    completed = counts.completed;
    if (counts.queued + counts.running + completed === SCHEDULES) storedMs ??= performance.now() - startedAt;
  }
  const p99 = requests.sort((a, b) => a - b)[Math.floor(requests.length * 0.99)];
  const seconds = (performance.now() - startedAt) / 1000;
  printTable([
    {
      schedules: SCHEDULES,
      "all fired, s": storedMs / 1000,
      "all run, s": seconds,
      "request's ms": median(requests),
      p99,
    },
  ]);
  printTarget("seconds until 10,000 schedules that were due together have run", seconds, { atMost: 60 });
}

export default async function () {
  const rows = await backlog("SQLite", await project(files));
  if (BENCH_POSTGRES_URL) {
    const dir = await project(files);
    appendFileSync(join(dir, ".env"), `\nCLUSTER_URL=${BENCH_POSTGRES_URL}`);
    appendFileSync(join(dir, "mik.toml"), '[cluster]\ndatabase_url_env = "CLUSTER_URL"');
    rows.push(...(await backlog("PostgreSQL", dir)));
  }
  printTable(rows);
  const longest = Math.max(...rows.flatMap((row) => [row["tenant's ms"], row["platform's ms"]]));
  printTarget("ms from storing a run to its end, beside the backlog", longest, { atMost: 50 });
  await schedules();
}
