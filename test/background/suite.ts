/** What both engines must do. `url` is that of the cluster's PostgreSQL, for the one that needs it. */
import { project, serveProject } from "../support/gateway.ts";
import { controlCases } from "./cases/control.ts";
import { eventCases } from "./cases/events.ts";
import { restartCases } from "./cases/restarts.ts";
import { stepCases } from "./cases/steps.ts";
import { manage, onEngine, relayModule, scriptOf, startWitness } from "./support.ts";

export async function engineSuite(t, url) {
  const witness = await startWitness(t);
  const relay = await relayModule();
  const projectOf = (t, settings, scripts) => {
    const files = Object.entries(scripts).map(([name, body]) => [`scripts/${name}.ts`, scriptOf(body)]);
    return project(t, {
      ...onEngine(url, settings + witness.settings),
      ...Object.fromEntries(files),
      "modules/relay.wasm": relay,
    });
  };

  const groups = [stepCases, eventCases, controlCases];
  const settings = groups.map((group) => group.settings).join("\n");
  const gateway = await serveProject(
    t,
    projectOf(t, settings, Object.assign({}, ...groups.map(({ scripts }) => scripts))),
  );
  for (const group of groups) await group.run(t, { gateway, api: manage(gateway), witness });
  t.same(
    gateway.logs.filter(({ msg }) => msg.startsWith("Background work is held up")),
    [],
  );
  await gateway.close();
  await restartCases(t, { projectOf, witness });
}
