/** Main offers everything that the release did. It may add, and never remove or change. */
import t from "tap";
import { project } from "../support/gateway.ts";
import { main, release, unlessReleaseBuilt } from "./builds.ts";
import {
  commandsAndFlags,
  configKeys,
  declaredExports,
  managementRoutes,
  runtimeExports,
  witDeclarations,
} from "./surface.ts";

const skip = unlessReleaseBuilt();

/** Each with samples that it must find in the release, since a list that came out empty would hold nothing. */
const LISTS = [
  ["export at run time", runtimeExports, ["mik-sdk: function script", "mik-sdk/gateway: function startGateway"]],
  ["declared export", declaredExports, ["mik-sdk: Host (type)", "mik-sdk/testing: createTestHost (value)"]],
  ["command and flag", commandsAndFlags, ["mik -v", "mik runs show", "mik tenant logs --token <>"]],
  ["key of mik.toml", configKeys, ["modules.<name>.circuit_breaker.reset_ms", "schedules.cron", "tenants.quota"]],
  ["declaration of a WIT interface", witDeclarations, ["mik:host@0.1.0 clock: sleep:func(ms:u32);"]],
  ["route of the management API", managementRoutes, ["POST /_mik/runs/{}/retry"]],
];

const lacking = (list, wanted) => wanted.filter((each) => !list.includes(each));

for (const [what, listOf, samples] of LISTS) {
  await t.test(`every ${what}`, { skip }, async (t) => {
    const [released, current] = await Promise.all([listOf(release, t), listOf(main, t)]);
    t.strictSame(lacking(released, samples), [], `the release has ${released.length}`);
    t.strictSame(lacking(current, released), [], "main lacks none");
  });
}

await t.test("the keys that are accepted and ignored, which no schema lists", { skip }, async (t) => {
  const settings = `
    project = { name = "shop" }
    composition = { http_handler = true }
    dependencies = { router = "1" }
    dev-dependencies = { mock = "1" }
    lb = { enabled = true }
    server = { auto = true, log_max_size_mb = 1, log_max_files = 1 }
    schedules = [{ name = "daily", cron = "@daily", script = "job", port = 1, health_path = "/up" }]`;
  const cwd = project(t, { "mik.toml": settings, "scripts/job.ts": "export default () => ({});" });
  await Promise.all([release, main].map((build) => t.resolves(build.run(["check"], { cwd }), build.name)));
});
