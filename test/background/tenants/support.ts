import { join } from "node:path";
import { loadConfig } from "#gateway/config/index";
import { openEmbedded, openShared } from "#gateway/store/index";
import { TENANTS_FORMAT } from "#gateway/tenants/store/format";
import { project, until } from "../../support/gateway.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { createTenant } from "../../support/tenants.ts";
import { onEngine, posting, relayModule, scriptOf, startWitness } from "../support.ts";

export const KEY = "ab".repeat(32);

/** `suite` gets the URL of the cluster's PostgreSQL, or nothing for the embedded engine. */
export async function onBothEngines(t, suite) {
  await t.test("embedded", (t) => suite(t));
  await t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => suite(t, (await postgres(t)).url));
}

/** A project whose tenants can reach the witness. Its script `emit` emits what it is sent. */
export async function tenantProject(t, url, settings, files = {}) {
  const witness = await startWitness(t);
  const filesOf = (text, key = KEY) => {
    const made = onEngine(url, `${witness.settings}tenants = ["*"]\n${text}\n[server]\nshutdown_timeout_secs = 0`);
    return { ...made, ".env": `${made[".env"]}\nMIK_SECRETS_KEY=${key}` };
  };
  const dir = project(t, {
    ...filesOf(settings),
    "modules/relay.wasm": await relayModule(),
    "scripts/emit.ts": scriptOf(`const { event, payload, tenant, times = 1 } = req.body;
      const emits = Array.from({ length: times }, () => host.emit(event, payload, { tenant }));
      return Promise.all(emits).then(() => "stored", ({ name, code, message }) => ({ name, code, message }));`),
    ...files,
  });
  /** For the next gateway that starts. */
  function configure(gateway, ...given) {
    for (const [path, content] of Object.entries(filesOf(...given))) gateway.write(path, content);
  }
  return { dir, witness, configure };
}

export async function emit(gateway, event, payload, tenant, times) {
  return (await gateway.fetch("/script/emit", posting({ event, payload, tenant, times }))).json();
}

/** Adds the calls on its runs to a tenant's client. */
export function withRuns(tenant) {
  const when = (id, condition) =>
    until(async () => {
      const { body } = await tenant.get(`/runs/${id}`);
      return condition(body) && body;
    });
  const start = async (script, input, more) => (await tenant.send("POST", "/runs", { script, input, ...more })).body.id;
  const list = async (query = "") => (await tenant.get(`/runs?limit=500&${query}`)).body.runs;
  const ended = (id) => when(id, ({ endedAt }) => endedAt);
  const logs = async () => (await tenant.get("/logs")).body.logs;
  return {
    ...tenant,
    when,
    start,
    list,
    ended,
    logs,
    finish: async (...given) => ended(await start(...given)),
    found: (query, count = 1) => until(async () => (await list(query)).length >= count).then(() => list(query)),
    heard: (pattern) => until(async () => (await logs()).find(({ message }) => pattern.test(message))),
    async write(name, body, settings) {
      const answers = [await tenant.deploy(name, scriptOf(body))];
      if (settings) answers.push(await tenant.send("PUT", `/scripts/${name}/settings`, settings));
      const refusal = answers.find(({ status }) => status >= 400);
      if (refusal) throw new Error(JSON.stringify(refusal.body));
    },
  };
}

export async function newTenant(gateway, id) {
  return withRuns(await createTenant(gateway, id));
}

/** The tenants' store of the project in `dir`, to change as time would. */
export async function openTenantStore(t, dir) {
  const config = await loadConfig(join(dir, "mik.toml"));
  const store = (await openShared(config, TENANTS_FORMAT)) ?? openEmbedded(config, TENANTS_FORMAT);
  t.teardown(() => store.close());
  return store;
}
