/** What runs that wait must do on both engines. Two gateways share the store, and the cases run side by side. */
import { readFileSync } from "node:fs";
import { project, serveProject } from "../../support/gateway.ts";
import { openStore } from "../cases/restarts.ts";
import { manage, onEngine, relayModule, scriptOf, startWitness } from "../support.ts";
import { KEY } from "../tenants/support.ts";
import { pageCases } from "./pages.ts";
import { restartCases } from "./restarts.ts";
import { signalCases } from "./signals.ts";
import { sleepCases } from "./sleeps.ts";
import { SECRET } from "./support.ts";
import { tenantCases } from "./tenants.ts";
import { undoCases } from "./undo.ts";

export async function waitSuite(t, url) {
  const witness = await startWitness(t);
  const relay = await relayModule();
  function projectOf(t, settings, scripts) {
    const files = onEngine(
      url,
      `${witness.settings}tenants = ["*"]\nservices = ["till"]\n[services.till]\nkind = "database"\n${settings}`,
    );
    const sources = Object.entries(scripts).map(([name, body]) => [`scripts/${name}.ts`, scriptOf(body)]);
    return project(t, {
      ...files,
      ".env": `${files[".env"]}\nMIK_SECRETS_KEY=${KEY}\nJWT_SECRET=${SECRET}`,
      ...Object.fromEntries(sources),
      "modules/relay.wasm": relay,
      "scripts/routed.ts": readFileSync(new URL("../fixtures/relay.ts", import.meta.url)),
    });
  }

  const groups = { sleeps: sleepCases, signals: signalCases, undo: undoCases, pages: pageCases, tenants: tenantCases };
  const all = Object.values(groups);
  const dir = projectOf(
    t,
    all.map(({ settings = "" }) => settings).join("\n"),
    Object.assign({}, ...all.map(({ scripts }) => scripts)),
  );
  const gateway = await serveProject(t, dir);
  const api = manage(gateway);
  // On a data folder, the first gateway to attempt a run attempts them all.
  await api.run("send", []);
  const other = await serveProject(t, dir);
  const store = await openStore(t, dir);
  await t.test("on two gateways", async (t) => {
    t.jobs = all.length;
    for (const [name, { run }] of Object.entries(groups)) {
      t.test(name, (t) => run(t, { gateway, other, api, otherApi: manage(other), witness, store }));
    }
  });
  t.same(
    [...gateway.logs, ...other.logs].filter(({ msg }) => msg.startsWith("Background work is held up")),
    [],
  );
  await Promise.all([gateway.close(), other.close()]);
  await restartCases(t, { projectOf, witness });
}
