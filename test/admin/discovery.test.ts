import { once } from "node:events";
import { createServer } from "node:net";
import t from "tap";
import { mik } from "../support/cli.ts";
import { serve, until } from "../support/gateway.ts";
import { client, createTenant } from "../support/tenants.ts";

const ADMIN = "an-admin-token-for-tests";
const described = (summary) => `
  import { script } from "mik-sdk";
  console.log("loading");
  export default script({ summary: "${summary}" }, () => 1);`;
const FILES = {
  "mik.toml": "[scripts.hidden]\npublic = false",
  "scripts/open.ts": described("Open"),
  "scripts/hidden.ts": described("Hidden"),
  "modules/broken.wasm": "not a component",
};
const bearer = (token) => ({ headers: { authorization: `Bearer ${token}` } });

const gateway = await serve(t, FILES, { adminToken: ADMIN });
const get = async (path, init) => (await gateway.fetch(path, init)).json();

t.test("without a token, only what is public", async (t) => {
  const { handlers } = await get("/_mik/handlers");
  t.same(
    handlers.map(({ name }) => name),
    ["broken", "open"],
  );
  t.notMatch(JSON.stringify(handlers), gateway.dir);
  t.same(Object.keys((await get("/_mik/openapi/platform")).paths), ["/script/open"]);
});

t.test("the admin token shows everything, with faults", async (t) => {
  const { handlers } = await get("/_mik/handlers", bearer(ADMIN));
  t.match(handlers, [{ name: "broken", fault: /broken\.wasm/ }, { name: "hidden", public: false }, { name: "open" }]);
  t.same(Object.keys((await get("/_mik/openapi/platform", bearer(ADMIN))).paths), ["/script/hidden", "/script/open"]);
});

t.test("asking again loads nothing, until a guest changes", async (t) => {
  const loads = () => gateway.logs.filter(({ msg }) => msg === "loading").length;
  const before = loads();
  await Promise.all(Array.from({ length: 30 }, () => get("/_mik/openapi/platform")));
  t.equal(loads(), before);
  gateway.write("scripts/open.ts", described("Changed"));
  t.ok(await until(async () => JSON.stringify(await get("/_mik/handlers")).includes("Changed")));
});

t.test("the API describes itself", async (t) => {
  const { paths } = await get("/_mik/openapi/management");
  t.match(paths["/_mik/whoami"].get, { security: [{ bearerAuth: [] }], responses: { 200: {}, 401: {} } });
  t.same(await get("/_mik/whoami", bearer(ADMIN)), { role: "admin", tenant: null });
  t.match(await get("/_mik/whoami", { method: "POST" }), { status: 405 });
  t.match(await get("/_mik/nothing"), { code: "NOT_FOUND" });
});

t.test("wrong tokens are rate limited, and a valid one is not locked out", async (t) => {
  t.match(await get("/_mik/whoami"), { code: "UNAUTHORIZED" });
  const statuses = [];
  for (let guess = 0; guess < 12; guess++) statuses.push((await get("/_mik/whoami", bearer(ADMIN + guess))).status);
  t.same(statuses, [...Array(10).fill(401), 429, 429]);
  t.ok((await gateway.fetch("/_mik/whoami", bearer("x"))).headers.get("retry-after"));
  t.match(await get("/_mik/whoami", bearer(ADMIN)), { role: "admin" });
  t.notMatch(JSON.stringify(gateway.logs), ADMIN);
});

t.test("with no admin token the API is off, and discovery is not", async (t) => {
  const off = await serve(t, {}, { adminToken: "" });
  for (const token of ["", "undefined", ADMIN]) {
    t.match(await (await off.fetch("/_mik/whoami", bearer(token))).json(), { status: 404, detail: /MIK_ADMIN_TOKEN/ });
  }
  t.same(await (await off.fetch("/_mik/handlers")).json(), { handlers: [] });
});

t.test("a script with no URL is in no public description", async (t) => {
  const files = { "mik.toml": "[hooks.discount]", "scripts/discount.ts": described("Default") };
  const hooked = await serve(t, files, { adminToken: ADMIN });
  const acme = await createTenant(hooked, "acme");
  for (const name of ["discount", "nightly", "open"]) await acme.deploy(name, described(name));
  const text = async (path) => (await hooked.fetch(`/_mik${path}`)).text();
  const paths = async () => Object.keys(JSON.parse(await text("/openapi/tenant/acme")).paths);

  t.strictSame(await paths(), ["/tenant/acme/script/nightly", "/tenant/acme/script/open"]);
  await acme.send("PUT", "/scripts/nightly/settings", { public: false });
  t.strictSame(await paths(), ["/tenant/acme/script/open"]);
  for (const path of ["/openapi/tenant/acme", "/handlers", "/openapi/platform"]) {
    t.notMatch(await text(path), /discount|nightly/, path);
  }
  const printed = await mik(["openapi"], { cwd: hooked.dir });
  t.strictSame(JSON.parse(printed.stdout).paths, {});
});

const CLOSED = { ...FILES, "mik.toml": `server.discovery = "token"\n${FILES["mik.toml"]}` };
const DISCOVERY = [
  "/handlers",
  "/openapi/platform",
  "/openapi/management",
  "/openapi/tenant/acme",
  "/openapi/tenant/no",
];
const statusesAt = (served, init) =>
  Promise.all(
    [...DISCOVERY.map((path) => `/_mik${path}`), "/metrics"].map(
      async (path) => (await served.fetch(path, init)).status,
    ),
  );

t.test("discovery behind a token names no guest to a caller without one", async (t) => {
  const closed = await serve(t, CLOSED, { adminToken: ADMIN });
  const [acme, globex] = [await createTenant(closed, "acme"), await createTenant(closed, "globex")];
  t.strictSame(await statusesAt(closed), [401, 401, 401, 401, 401, 401]);
  t.strictSame(await statusesAt(closed, bearer(acme.token)), [200, 200, 200, 200, 403, 401]);
  t.strictSame(await statusesAt(closed, bearer(globex.token)), [200, 200, 200, 403, 403, 401]);
  t.strictSame(await statusesAt(closed, bearer(ADMIN)), [200, 200, 200, 200, 200, 200]);
  t.notMatch(JSON.stringify((await client(closed, acme.token).get("/handlers")).body), /hidden|fault/);

  for (const path of ["/health", "/", "/_mik/", "/script/opne", "/script/", "/run/brokn", "/tenant/acme/script/x"]) {
    t.notMatch(await (await closed.fetch(path)).text(), /\b(open|hidden|broken)\b/, path);
  }
  const { paths } = (await client(closed).get("/openapi/management")).body;
  for (const path of ["/handlers", "/openapi/platform", "/openapi/management", "/openapi/tenant/{tenant}"]) {
    const { security, responses, description } = paths[`/_mik${path}`].get;
    t.strictSame([security, 401 in responses, /^Takes/.test(description)], [[{ bearerAuth: [] }], true, true], path);
  }
});

t.test("discovery behind a token is off with the API", async (t) => {
  const off = await serve(t, CLOSED, { adminToken: "" });
  for (const init of [undefined, bearer(ADMIN)]) t.strictSame(await statusesAt(off, init), Array(6).fill(404));
});

t.test("stats tell the admin alone what is down", async (t) => {
  const deaf = createServer((socket) => socket.destroy());
  await once(deaf.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => deaf.close());
  const host = `127.0.0.1:${deaf.address().port}`;
  const toml = `
    [services.sessions]
    kind = "cache"
    url = "redis://${host}"
    [upstreams.legacy]
    urls = ["http://${host}/a", "http://${host}/b"]
    [[routes]]
    path = "/legacy"
    upstream = "legacy"`;
  const ailing = await serve(t, { "mik.toml": toml }, { adminToken: ADMIN });
  await (await ailing.fetch("/legacy")).text();
  const warningsFor = async (token) => (await client(ailing, token).get("/stats")).body.warnings;
  await until(async () => (await warningsFor(ADMIN)).includes("The service sessions is down"));
  t.ok((await warningsFor(ADMIN)).includes(`The server ${host} of the upstream legacy is down`));
  t.same(await warningsFor((await createTenant(ailing, "acme")).token), []);
});
