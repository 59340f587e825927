import { setTimeout as delay } from "node:timers/promises";
import { Keyring } from "#gateway/store/keyring";
import { checkAnswer } from "../support/compare.js";
import { peakExtraMb } from "../support/process.js";
import { median, printTable, printTarget } from "../support/report.js";
import { startMik } from "../support/servers.js";
import { projectWithTenants, withTenantStore } from "../support/tenants.js";

export const title =
  "10 and 10,000 tenants, each with a hook, a secret and a schedule; every hook is called as every schedule fires";

const KEY = "5c".repeat(32);
const ADMIN_TOKEN = "the-admin-token-of-a-benchmark";
const CALLERS = 8;

const files = {
  "mik.toml": "[hooks.discount]\ntimeout_ms = 5000\n[tenants]\nmax_schedules = 1",
  ".env": `MIK_SECRETS_KEY=${KEY}\nMIK_ADMIN_TOKEN=${ADMIN_TOKEN}`,
  "scripts/discount.js": `import { script, z } from "mik-sdk";
    export default script({ response: z.object({ code: z.string() }) }, () => ({ code: "default" }));`,
  "scripts/checkout.js":
    'export default async (req, host) => (await host.hook("discount", { tenant: req.query.tenant })).body;',
};
const scripts = {
  discount: "export default (_, host) => ({ code: host.secrets.CODE });",
  sync: "export default (_, host) => ({ length: host.secrets.CODE.length });",
};

async function addSecretAndSchedule(store, tenant) {
  const keyring = new Keyring(KEY);
  await store.secrets.put(tenant, keyring.seal(tenant.uid, "CODE", `code of ${tenant.id}`), keyring.ids, 1);
  const yearly = { isPublic: false, events: [], cron: "@yearly", timezone: "UTC", dueMs: Date.now() + 86_400_000 };
  await store.writes.configure(tenant, "sync", yearly, 1);
}

async function prepare(count) {
  const ids = Array.from({ length: count }, (_, index) => `t${index}`);
  const dir = await projectWithTenants(Object.fromEntries(ids.map((id) => [id, scripts])), files, addSecretAndSchedule);
  // The first start fills the compile cache.
  await (await startMik(dir)).stop();
  return { ids, dir, startMs: [] };
}

async function measure({ ids, dir, startMs }) {
  const server = await startMik(dir);
  const waiting = ids.values();
  async function callEach() {
    for (const id of waiting)
      await checkAnswer(`${server.url}/script/checkout?tenant=${id}`, { expected: { code: `code of ${id}` } });
  }
  async function fireAll() {
    await withTenantStore(dir, (_, database) =>
      database.write([{ sql: "UPDATE mik_scripts SET due_ms = $1 WHERE cron IS NOT NULL", values: [Date.now()] }]),
    );
    const headers = { authorization: `Bearer ${ADMIN_TOKEN}` };
    for (const deadline = Date.now() + 600_000; Date.now() < deadline; await delay(250)) {
      const { completed, failed } = await (await fetch(`${server.url}/_mik/runs/counts`, { headers })).json();
      if (failed > 0) throw new Error(`${failed} runs failed`);
      if (completed === ids.length) return;
    }
    throw new Error("The schedules did not all run");
  }
  const [idleMb, startedAt] = [await server.memoryMb(), performance.now()];
  const peakMb =
    idleMb + (await peakExtraMb(server, () => Promise.all([fireAll(), ...Array.from({ length: CALLERS }, callEach)])));
  const seconds = (performance.now() - startedAt) / 1000;
  await server.stop();
  return {
    tenants: ids.length,
    "start ms": median(startMs),
    "idle MB": idleMb,
    "peak MB": peakMb,
    "seconds for all": seconds,
  };
}

export default async function ({ rounds }) {
  const projects = [await prepare(10), await prepare(10_000)];
  for (let round = 0; round < 2 * rounds - 1; round++) {
    for (const { dir, startMs } of projects) {
      const server = await startMik(dir);
      startMs.push(server.firstAnswerMs);
      await server.stop();
    }
  }
  const [few, many] = [await measure(projects[0]), await measure(projects[1])];
  printTable([few, many]);
  printTarget("MB for 10,000", many["peak MB"], { atMost: 1000 });
  printTarget("start-up with 10,000 ÷ with 10", many["start ms"] / few["start ms"], { atMost: 1.2 });
}
