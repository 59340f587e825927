/**
 * Under an unchanged `mik.toml`, no guest gains a network, a service or a secret. The file has `server.http_allowed`,
 * `http_allowed` and `services` under `[tenants]`, and a module's grants. In the release, none of them reaches a script.
 */
import t from "tap";
import { until } from "../support/gateway.ts";
import { client, createTenant } from "../support/tenants.ts";
import { main, release, unlessReleaseBuilt } from "./builds.ts";
import { askOld, fixture, oldComponent, oldProject, post } from "./project.ts";

const SCRIPT = `import { script } from "mik-sdk";
  import { reach } from "./_reach.ts";
  export default script((req, host) => reach(host, req.body));`;

const NOTHING = { worked: [], secrets: [], env: [] };
const CACHE_AND_STORAGE = ["cacheWrite", "cacheRead", "storageWrite", "storageRead"];

/** The modules show that the same tries do work where they are granted. */
const GUESTS = {
  module: {
    path: "/run/old/reach",
    worked: ["fetch", "database", "onlyDatabase", ...CACHE_AND_STORAGE, "secret"],
    secrets: ["API_KEY"],
    env: ["REGION"],
  },
  "module-without-table": { path: "/run/bare/reach", ...NOTHING, worked: ["fetch"] },
  "tenant-module": { path: "/tenant/acme/own/reach", ...NOTHING, worked: ["fetch", ...CACHE_AND_STORAGE] },
  script: { path: "/script/reach", ...NOTHING },
  "script-with-table": { path: "/script/order", ...NOTHING, env: ["CURRENCY"] },
  "tenant-script": { path: "/tenant/acme/script/reach", ...NOTHING },
  "tenant-with-table-script": { path: "/tenant/globex/script/reach", ...NOTHING },
};

async function checkGrants(t, gateway, upstream) {
  for (const [who, { path, ...expected }] of Object.entries(GUESTS)) {
    t.strictSame((await post(gateway, path, { upstream: upstream.url, who })).body, expected, who);
  }
  const api = client(gateway);
  const { id } = (await api.send("POST", "/runs", { script: "reach", input: { upstream: upstream.url, who: "run" } }))
    .body;
  await until(async () => (await api.get(`/runs/${id}`)).body.endedAt);
  t.strictSame((await api.get(`/runs/${id}`)).body.result, NOTHING, "a script in a run");

  const modules = ["/reached/module", "/reached/module-without-table", "/reached/tenant-module"];
  t.strictSame(upstream.seen.splice(0), modules, "only modules reached the network");
  t.strictSame(await askOld(gateway, "/sql", { sql: "SELECT DISTINCT who FROM marks" }), [{ who: "module" }]);
  t.strictSame(
    (await askOld(gateway, "/kept")).map(({ key }) => key),
    ["module"],
  );
}

await t.test("guests have what the release gave them, and no more", { skip: unlessReleaseBuilt() }, async (t) => {
  const wasm = await oldComponent(t);
  const files = {
    "modules/bare.wasm": wasm,
    "user-modules/acme/own.wasm": wasm,
    "scripts/_reach.ts": fixture("_reach.ts"),
    "scripts/reach.ts": SCRIPT,
    "scripts/order.ts": SCRIPT,
  };
  const { dir, upstream } = await oldProject(t, { files });
  const deploy = (build, gateway, tenant) =>
    build.run(["deploy", "scripts/reach.ts", "--url", gateway.url(), "--tenant", tenant], { cwd: dir });

  const before = await release.serve(t, dir);
  for (const tenant of ["acme", "globex"]) {
    await createTenant(before, tenant);
    await deploy(release, before, tenant);
  }
  await t.test("on the release", (t) => checkGrants(t, before, upstream));
  await before.stop();

  const after = await main.serve(t, dir);
  await t.test("on main", (t) => checkGrants(t, after, upstream));
  await deploy(main, after, "acme");
  await t.test("on main, with a tenant's script deployed anew", (t) => checkGrants(t, after, upstream));
  await after.stop();
});
