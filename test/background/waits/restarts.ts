import { readFileSync } from "node:fs";
import { join } from "node:path";
import { serveProject, until } from "../../support/gateway.ts";
import { openStore } from "../cases/restarts.ts";
import { manage, posting, scriptOf } from "../support.ts";
import { newTenant } from "../tenants/support.ts";
import { signal, waitingFor } from "./support.ts";

const SETTINGS = `
  [runs]
  keep_days = 0
  max_signals = 2
  max_concurrent = 1
  [events.noted]
  scripts = ["noted"]
`;

const patient = (version) => `await host.emit("noted");
  await host.page("ask", { title: "Go on?", validate: () => see("${version} validate").then(() => true) });
  await see("${version} " + await host.waitFor("wait", { key: "go on" }));`;

export async function restartCases(t, { projectOf, witness }) {
  const dir = projectOf(t, SETTINGS, {
    patient: patient("old"),
    noted: 'await see("noted");',
    idle: 'await host.sleep("nap", "1d");',
  });
  const store = await openStore(t, dir);
  await store.write(["mik_signals", "mik_runs", "mik_tenant_runs"].map((table) => ({ sql: `DELETE FROM ${table}` })));
  const first = await serveProject(t, dir);
  const { id, page } = await waitingFor(manage(first), await manage(first).start("patient"), "ask");
  await witness.seen("noted");
  await manage(first).found("script=noted&status=completed");
  for (const key of ["go on", "stray"]) await signal(manage(first), key, "expired");
  await first.close();

  await t.test("a waiting run outlasts retention, its script, and the management API", async (t) => {
    first.write("scripts/patient.ts", scriptOf(patient("new")));
    await store.write([
      { sql: "INSERT INTO mik_bundles VALUES ('unused', 1, 0, '')" },
      { sql: "UPDATE mik_bundles SET used_at = 0" },
      { sql: "UPDATE mik_runs SET created_at = 0, started_at = 0" },
      { sql: "UPDATE mik_signals SET expires_at = 1" },
    ]);
    const gateway = await serveProject(t, dir, { adminToken: "" });
    await until(async () => (await store.read("SELECT 1 FROM mik_bundles WHERE hash = 'unused'")).length === 0);
    t.same(await store.read("SELECT id FROM mik_runs UNION ALL SELECT id FROM mik_signals"), [{ id }]);
    t.equal((await gateway.fetch(`/_mik/runs/${id}`)).status, 404);
    t.equal((await gateway.fetch(page.url.slice(first.url.length), posting({}))).status, 200);
    t.equal(witness.count("old validate"), 1);
  });

  await t.test("unclaimed signals and waiting runs are bounded", async (t) => {
    first.write("mik.toml", readFileSync(join(dir, "mik.toml"), "utf8").replace("[runs]", "[runs]\nmax_waiting = 3"));
    const gateway = await serveProject(t, dir);
    const api = manage(gateway);
    await waitingFor(api, id, "wait");
    t.match(
      [await signal(api, "a"), await signal(api, "b"), await signal(api, "c")],
      [{ status: 202 }, { status: 202 }, { status: 503, body: { detail: /come to 2 \(max_signals\)/ } }],
    );
    t.has(await signal(api, "go on", "fresh"), { status: 202 }, "one that a run waits for always has room");
    await witness.seen("old fresh");
    t.equal(witness.count("noted"), 1, "its event was not emitted again, though that run is forgotten");

    const refusal = await until(async () => {
      const { status, body } = await api.call("POST", "/runs", { script: "idle", delay: "1d" });
      return status !== 202 && body;
    });
    t.has(refusal, { status: 503, detail: "3 runs are waiting already (max_waiting)." });

    const tenant = await newTenant(gateway, "ungranted");
    t.match(
      await tenant.send("POST", "/signals/k", 1),
      { status: 403, body: { detail: /max_schedules/ } },
      "an old mik.toml gives a tenant no storage",
    );
  });
}
