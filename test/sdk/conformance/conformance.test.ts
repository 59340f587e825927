/** Runs each file in guests/ as a script and as a module, and wants the same answers. */
import { readdirSync, readFileSync } from "node:fs";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import t from "tap";
import { listen } from "../../capabilities/fetch/support.ts";
import { servicesToml } from "../../capabilities/services/support.ts";
import { serve } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { ADMIN_TOKEN, createTenant } from "../../support/tenants.ts";
import { CASES } from "./cases.ts";

const folder = new URL("guests/", import.meta.url);
const sources = Object.fromEntries(
  readdirSync(folder).map((file) => [file.replace(".ts", ""), readFileSync(new URL(file, folder), "utf8")]),
);
sources.ungranted = sources.capabilities;

const files = {
  ".env": "KEY=hunter2",
  "migrations/db/1.sql": `
    CREATE TABLE people (id TEXT PRIMARY KEY DEFAULT 'new', name TEXT NOT NULL UNIQUE);
    INSERT INTO people VALUES ('seeded', 'Grace');
    CREATE TABLE kinds (id TEXT PRIMARY KEY, a BOOLEAN, b BIGINT, c DOUBLE PRECISION, d TEXT, e BYTEA, f BYTEA, g TIMESTAMPTZ, h JSONB);`,
};
for (const [name, source] of Object.entries(sources)) {
  files[`scripts/${name}.ts`] = source;
  files[`modules/${name}.wasm`] = await buildModule(source);
}

function upstreamHandler(request, response) {
  const { url } = request;
  response.setHeader("content-type", "application/octet-stream");
  if (url === "/echo") request.pipe(response);
  else if (url === "/cut") response.write("half", () => setTimeout(() => response.destroy(), 50));
  else if (url === "/stall") response.write("half");
  else if (url !== "/hang")
    response.end(Buffer.concat([Buffer.of(1), Buffer.alloc(Number(url.split("/")[2] ?? 2) - 2), Buffer.of(2)]));
}

async function start(t, databaseUrl) {
  const { url } = await listen(t, upstreamHandler);
  const env = `env = { UPSTREAM = "${url}", DIALECT = "${databaseUrl ? "postgres" : "sqlite"}" }`;
  const tablesOf = (section) => `
    [${section}.handler]
    env = { REGION = "eu" }
    secrets = ["KEY"]
    circuit_breaker = false
    [${section}.routes]
    circuit_breaker = false
    [${section}.capabilities]
    services = ["db", "cache", "files"]
    http_allowed = ["${new URL(url).host}"]
    cpu_ms = 20000
    ${env}
    [${section}.ungranted]
    ${env}`;
  const toml = `${servicesToml({ db: databaseUrl })}[events.noted]\n[tenants]\ncpu_ms = 5000${tablesOf("scripts")}${tablesOf("modules")}`;
  return serve(t, { ...files, "mik.toml": toml }, { adminToken: ADMIN_TOKEN });
}

/** What a client sees, less what names the one request. `node:http` keeps repeated headers apart. */
function send(url, { body, ...options }) {
  return new Promise((resolve, reject) => {
    const sending = request(url, options, async (response) => {
      const raw = await text(response);
      const { "content-type": type, allow, "x-layer": layer } = response.headers;
      const parsed = raw && type.includes("json") ? JSON.parse(raw) : raw;
      const same = type === "application/problem+json" ? { ...parsed, instance: null, requestId: null } : parsed;
      resolve({ status: response.statusCode, type, allow, layer, body: same });
    });
    sending.on("error", reject).end(body);
  });
}

/** `prefixes` are where the file is served, by kind. The first is held to the case, and the others to the first. */
async function compare(t, name, prefixes) {
  for (const [path, init, status, body] of CASES[name]) {
    const answers = [];
    for (const [kind, prefix] of Object.entries(prefixes)) {
      answers.push([kind, await send(`${prefix}/${name}${path.replace("$kind", kind)}`, init)]);
    }
    const [[, first], ...others] = answers;
    const label = `${init.method ?? "GET"} ${path}`;
    t.equal(first.status, status, label);
    t[body.constructor === Object ? "hasStrict" : "strictSame"](first.body, body, label);
    for (const [kind, answer] of others) t.strictSame(answer, first, `${label}, as a ${kind}`);
  }
}

const asEither = ({ url }) => ({ script: `${url}/script`, module: `${url}/run` });

await t.test("on the embedded services", async (t) => {
  const gateway = await start(t);
  t.strictSame(Object.keys(CASES).sort(), Object.keys(sources).sort(), "every file has cases");
  for (const name of Object.keys(sources)) await t.test(name, (t) => compare(t, name, asEither(gateway)));

  await t.test("a tenant's upload of the same source", async (t) => {
    const acme = await createTenant(gateway, "acme");
    for (const name of ["routes", "contract"]) {
      t.equal((await acme.deploy(name, sources[name])).status, 201);
      await compare(t, name, { script: `${gateway.url}/script`, tenant: `${gateway.url}/tenant/acme/script` });
    }
    t.equal((await acme.deploy("all", sources.capabilities)).status, 201);
    t.strictSame((await acme.run("all/refusals")).body.slice(0, 3), CASES.ungranted[0][3].slice(0, 3));
  });

  await t.test("both describe themselves alike", async (t) => {
    const listed = await (await gateway.fetch("/_mik/handlers")).json();
    const routesOf = (kind, name) =>
      listed.handlers
        .find((each) => each.kind === kind && each.name === name)
        .routes.map(({ method, path }) => `${method} ${path.replace(/^\/\w+/, "")}`);
    for (const name of Object.keys(sources)) t.strictSame(routesOf("script", name), routesOf("module", name), name);
    t.ok(routesOf("script", "routes").includes("GET /routes/users/{id}"));
  });
});

await t.test("on PostgreSQL", { skip: unlessInstalled("postgres") }, async (t) => {
  const { url } = await postgres(t);
  await compare(t, "capabilities", asEither(await start(t, url)));
});
