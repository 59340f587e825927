import { Validator } from "@seriousme/openapi-schema-validator";
import fc from "fast-check";
import { SignJWT } from "jose";
import { routes as moduleRoutes, script } from "mik-sdk";
import { createTestContext, createTestHost, createTestRequest } from "mik-sdk/testing";
import t from "tap";
import { runExamples } from "../../support/examples.ts";
import { serve, until } from "../../support/gateway.ts";
import { probeModule } from "../../support/probe.ts";
import { ADMIN_TOKEN, client, createTenant } from "../../support/tenants.ts";
import { ask, ECHO, hasLogged, routes } from "./support.ts";

const SECRET = "a-secret-of-at-least-thirty-two-bytes";
const ITEMS = `import { route, routes, z } from "mik-sdk";
  export default routes({
    "GET /v1/items": (req) => req.params,
    "GET /v1/items/{id}": route({ params: z.object({ id: z.number() }) }, (req) => req.params),
    "POST /v1/items": () => ({}),
    "GET /internal": () => ({}),
  });`;

const gateway = await serve(
  t,
  {
    "mik.toml": `
      auth = { secret_env = "SECRET", cookie = "session" }
      tenants.limited.rate_limit = "2/min"
      modules.probe.public = false
      tenants.roomy.rate_limit = "100/min"
      scripts.rated.rate_limit = "1/min"
      scripts.items.public = false
      scripts.secret = { public = false, scopes = ["read"] }
      ${routes(
        { host: "{tenant}.shop.example", path: "/app/{*rest}", tenant_script: "site" },
        { host: "{tenant}.shop.example", path: "/api/{*rest}", script: "echo" },
        { host: "Bücher.Example.", path: "/", script: "echo", to: "/books" },
        { host: "{region}.api.example", path: "/shop/{*rest}", methods: ["GET"], script: "items", to: "/v1/{rest}" },
        { path: "/t/{tenant}/{name}", tenant_script: "{name}" },
        { path: "/api/admin/{*rest}", script: "secret" },
        { path: "/api/{*rest}", script: "echo", to: "/v1/{rest}" },
        { path: "/find/{term} | /search/{term}", methods: ["get"], script: "echo", to: "/?q={term}" },
        { path: "/find/{term}", methods: ["POST"], script: "echo" },
        { path: "/m/{name}/{*rest}", module: "probe" },
        { path: "/old/{*rest}", redirect: "/{rest}", status: 301 },
        { path: "/docs/{page}", redirect: "https://docs.example/?page={page}#top" },
        { path: "/slash", redirect: "/slash/" },
        { path: "/slash/", script: "echo" },
        { host: "{tenant}.shop.example", path: "/rated", script: "rated" },
        { host: "other.example", path: "/shop/items", methods: ["GET"], script: "items", to: "/v1/items" },
        { path: "/gone", script: "absent" },
        { path: "/metrics", script: "echo" },
        { path: "/health", methods: ["POST"], script: "echo" },
        { path: "/@/{tenant}", tenant_script: "site" },
        { host: "all.example", path: "/{*rest}", script: "echo" },
      )}`,
    ".env": `SECRET=${SECRET}`,
    "modules/probe.wasm": await probeModule(),
    "scripts/echo.js": ECHO,
    "scripts/secret.js": ECHO,
    "scripts/rated.js": ECHO,
    "scripts/items.ts": ITEMS,
  },
  { adminToken: ADMIN_TOKEN },
);
const on = (host, path, options = {}) => ask(gateway, path, { ...options, headers: { host, ...options.headers } });
const token = await new SignJWT({ sub: "ada", scope: "read" })
  .setProtectedHeader({ alg: "HS256" })
  .sign(Buffer.from(SECRET));

t.test("the first route that takes the path and method wins, and `to` is what its target sees", async (t) => {
  t.has((await ask(gateway, "/api/a%20b/c/?x=1")).body, {
    path: "/v1/a%20b/c/",
    query: { x: "1" },
    params: { rest: "a b/c" },
  });
  t.has((await ask(gateway, "/api")).body, { path: "/v1/", params: { rest: "" } });
  t.strictSame((await ask(gateway, "/search/a&b=c+d?x=1")).body.query, { q: "a&b=c+d", x: "1" });
  t.has((await ask(gateway, "/find/x", { method: "POST" })).body, { path: "/find/x", params: { term: "x" } });
  t.equal((await ask(gateway, "/find/x", { method: "HEAD" })).status, 200);
  t.has(await ask(gateway, "/find/x", { method: "PUT" }), { status: 405, headers: { allow: "GET, HEAD, POST" } });
  t.equal((await ask(gateway, "/find/%7B*%7D")).body.params.term, "{*}");
  t.has(await ask(gateway, "/nothing"), { status: 404, body: { code: "NOT_FOUND" } });
  t.has(await ask(gateway, "/gone"), { status: 404, body: { code: "SCRIPT_NOT_FOUND" } });
});

t.test("a host matches whatever its case, port or last dot", async (t) => {
  for (const host of [
    "xn--bcher-kva.example",
    "XN--BCHER-KVA.Example:8443",
    "xn--bcher-kva.example.",
    "xn--bcher-kva.example.:80",
  ]) {
    t.equal((await on(host, "/")).body.path, "/books", host);
  }
  for (const host of ["a.xn--bcher-kva.example", "xn--bcher-kva.example.org", "xn--bcher-kva.example..", "[::1]:80"]) {
    t.equal((await on(host, "/")).status, 404, host);
  }
});

t.test("a whole URL as the target names the host, whatever Host says", async (t) => {
  t.has((await on("other.example", "http://all.example:8080/a?b=c")).body, {
    path: "/a",
    headers: { host: "all.example:8080" },
  });
  t.equal((await on("all.example", "http://other.example/a")).status, 404);
});

t.test("a guest finds the placeholders in req.params, and a component in a header", async (t) => {
  t.strictSame((await on("EU.api.example", "/shop/items")).body, { region: "eu", rest: "items" });
  t.strictSame((await on("eu.api.example", "/shop/items/7")).body, { region: "eu", rest: "items/7", id: 7 });
  const { body } = await ask(gateway, "/m/%C3%A9/headers", { headers: { "x-mik-params": "forged" } });
  t.strictSame(JSON.parse(decodeURIComponent(body["x-mik-params"])), { name: "é", rest: "headers" });
  t.strictSame((await ask(gateway, "/script/echo", { headers: { "x-mik-params": '{"a":"b"}' } })).body.params, {});
});

t.test("a test can give them too", async (t) => {
  const params = { tenant: "acme" };
  t.strictSame((await script((req) => req.params)(createTestRequest({ params }), createTestHost())).body, params);
  const module = moduleRoutes({ "GET /{id}": (req) => req.params });
  t.strictSame((await module({ path: "/7", routeParams: params }, createTestContext())).body, {
    tenant: "acme",
    id: "7",
  });
});

t.test("a route reaches what is not public, but through its guards", async (t) => {
  t.equal((await ask(gateway, "/run/probe/")).status, 404);
  t.equal((await ask(gateway, "/m/a/")).status, 200);
  t.equal((await ask(gateway, "/api/admin/x")).status, 401);
  t.has((await ask(gateway, "/api/admin/x", { headers: { authorization: `Bearer ${token}` } })).body, { user: "ada" });
});

t.test("no spelling of a path leaves its target's prefix, or passes by an earlier route", async (t) => {
  const climbs = [
    "..",
    "%2e%2E",
    ".%2e",
    "%252e%252e",
    "..%2fx",
    "x%2f..%2f..",
    "..%5cx",
    "..\\x",
    "..;a",
    "..#",
    ".",
    "%00",
    "%ff",
  ];
  for (const climb of climbs) t.equal((await ask(gateway, `/api/${climb}/x`)).status, 400, climb);
  for (const path of ["/api//admin/x", "/api/admin%2Fx", "/api/admin\\x"])
    t.equal((await ask(gateway, path)).status, 400, path);
  t.equal((await ask(gateway, "/api/%61dmin/x")).status, 401);
  t.equal((await ask(gateway, "/api/a%2Fb/..c/.d")).body.path, "/v1/a%2Fb/..c/.d");

  const piece = fc.constantFrom("/", "/", ".", ".", "%2e", "%2f", "%5c", "\\", ";", "a", "%25", "2e");
  let served = 0;
  await fc.assert(
    fc.asyncProperty(fc.array(piece, { maxLength: 8 }), async (pieces) => {
      const { status, body } = await ask(gateway, `/api/${pieces.join("")}`);
      if (status === 200) served++;
      const readings = status === 200 ? [body.path, decodeURIComponent(body.path)] : [];
      return status < 500 && readings.every((path) => new URL(path, "http://a").pathname.startsWith("/v1/"));
    }),
    { seed: 1, numRuns: 300 },
  );
  t.ok(served > 100);
});

t.test("a redirect keeps the query, and cannot be turned to another site", async (t) => {
  t.has(await ask(gateway, "/old/a/b?x=1"), { status: 301, headers: { location: "/a/b?x=1" } });
  t.has(await ask(gateway, "/docs/a&b?x=1"), {
    status: 307,
    headers: { location: "https://docs.example/?page=a%26b&x=1#top" },
  });
  t.equal((await ask(gateway, "/slash")).headers.location, "/slash/");
  t.equal((await ask(gateway, "/slash/")).body.path, "/slash/", "or lead to itself");
  t.notOk(hasLogged(gateway, /never reached/));
  for (const path of ["/old//evil.example", "/old/\\evil.example"]) {
    t.equal((await ask(gateway, path)).headers.location, "/evil.example", path);
  }
});

t.test("the gateway's own paths give way only to a route that spells them out", async (t) => {
  t.equal((await on("all.example", "/anything")).body.path, "/anything");
  t.equal((await on("all.example", "/script/echo/x")).body.path, "/x");
  t.equal((await on("all.example", "/health")).body.status, "ready");
  t.equal((await on("all.example", "/health", { method: "POST" })).body.path, "/health");
  t.equal((await on("all.example", "/_mik/health")).body.status, "ready");
  t.has((await ask(gateway, "/metrics", { headers: { authorization: `Bearer ${token}` } })).body, { user: "ada" });
  t.match((await on("all.example", "/_mik/metrics")).body, /mik_http_request_duration_seconds_count\{route="routes"/);
});

t.test("{tenant} must exist and be within its rate, and never sets req.tenant for the platform's code", async (t) => {
  await createTenant(gateway, "limited");
  t.equal((await on("nobody.shop.example", "/api/x")).status, 404);
  t.has((await on("Limited.shop.example", "/api/x")).body, { tenant: null, params: { tenant: "limited" } });
  t.has(await on("limited.shop.example", "/api/x"), { status: 200, headers: { "ratelimit-remaining": "0" } });
  t.equal((await on("limited.shop.example", "/api/x")).status, 429);

  await createTenant(gateway, "roomy");
  for (const status of [200, 429]) {
    t.has(
      await on("roomy.shop.example", "/rated"),
      { status, headers: { "ratelimit-limit": "1" } },
      "of two limits, the tighter is told",
    );
  }
});

t.test("a tenant's script on a route keeps its boundary", async (t) => {
  const acme = await createTenant(gateway, "acme");
  await acme.deploy(
    "site",
    `import { script } from "mik-sdk";
    export default script({ summary: "The site" }, (req) => ({
      status: 200,
      headers: { "set-cookie": "cart=1; Domain=shop.example; Path=/x", "clear-site-data": '"*"' },
      body: { headers: req.headers, tenant: req.tenant, path: req.path, params: req.params, user: req.user?.id ?? null },
    }));`,
  );
  const first = await on("acme.shop.example", "/app/page");
  t.has(first.body, { tenant: "acme", path: "/page", params: { tenant: "acme" } });
  t.has(first.headers, { "content-security-policy": "sandbox", "clear-site-data": undefined });
  t.match(first.headers["set-cookie"], [/^mik\w{8}\.cart=1; Path=\/$/]);
  t.match((await ask(gateway, "/t/acme/site")).headers["set-cookie"], [/; Path=\/t\/acme$/]);
  t.match((await ask(gateway, "/@/acme")).headers["set-cookie"], [/; Path=\/@\/acme$/], "as a browser spells it");

  const cookie = `session=${token}; ${first.headers["set-cookie"][0].split(";")[0]}`;
  const linked = { cookie, authorization: "Basic eA==", "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  const { body } = await on("acme.shop.example", "/app/", { headers: linked });
  t.has(body, { user: null, headers: { cookie: "cart=1", authorization: undefined } });

  const { paths } = (await acme.get("/../../openapi/tenant/acme")).body;
  t.strictSame(Object.keys(paths).sort(), ["/@/acme", "/app", "/t/acme/site", "/tenant/acme/script/site"]);
  t.has(paths["/app"].get.servers, [{ url: "//acme.shop.example" }]);

  await acme.send("PUT", "/scripts/site/settings", { public: false });
  t.equal((await on("acme.shop.example", "/app/")).status, 404, "and has no URL if the tenant says so");
  t.equal((await on("nobody.shop.example", "/app/")).status, 404);
});

t.test("OpenAPI, the list of handlers and the start-up list show the public URLs", async (t) => {
  const document = (await ask(gateway, "/_mik/openapi/platform")).body;
  t.strictSame(await new Validator().validate(structuredClone(document)), { valid: true });
  const ofItems = Object.entries(document.paths).filter(([, item]) => item.get?.tags[0] === "script.items");
  t.strictSame(
    ofItems.map(([path, item]) => [path, Object.keys(item)]),
    [
      ["/shop/items", ["get"]],
      ["/shop/items#region.api.example", ["get"]],
      ["/shop/items/{id}", ["get"]],
    ],
  );
  t.has(document.paths["/shop/items/{id}"].get.servers, [{ url: "//{region}.api.example", variables: { region: {} } }]);
  t.has(document.paths["/m/{name}/status/{code}"].get.parameters, [{ name: "name", in: "path" }, { name: "code" }]);
  t.notMatch(JSON.stringify(document), /internal|\/run\/probe/);

  const { handlers } = (await client(gateway).get("/handlers")).body;
  t.has(handlers.find(({ name }) => name === "items").urls, [
    { host: "{region}.api.example", path: "/shop", methods: ["GET", "HEAD"] },
  ]);
  t.has(
    gateway.logs.find(({ msg }) => msg === "Serving GET {region}.api.example/shop/{*rest}"),
    { script: "items" },
  );
  t.ok(hasLogged(gateway, /^The route \/gone has no script named "absent"$/));
});

t.test("the guide's example answers as shown", async (t) => {
  await runExamples(t, "docs/routing.md", { "site/index.html": "<!doctype html><title>App</title>" });
});

t.test("routes reload without a restart", async (t) => {
  const main = 'include = ["more.toml"]\nauth.secret_env = "SECRET"\n';
  const gateway = await serve(t, {
    "mik.toml": main,
    "more.toml": routes({ path: "/a", script: "echo" }),
    ".env": `SECRET=${SECRET}`,
    "scripts/echo.js": ECHO,
    "scripts/other.js": ECHO,
  });
  const status = async (path) => (await ask(gateway, path)).status;

  gateway.write("more.toml", routes({ path: "/b", script: "echo" }));
  await until(async () => (await status("/b")) === 200);
  t.equal(await status("/a"), 404);

  gateway.write("more.toml", routes({ path: "c", script: "echo" }));
  await until(() => hasLogged(gateway, /last routes still serve: \S*more\.toml:3:8: routes\[0\]\.path needs a "\/"/));
  t.equal(await status("/b"), 200, "a fault keeps the last ones");

  gateway.write("more.toml", `scripts.other.scopes = ["read"]${routes({ path: "/c", script: "other" })}`);
  await until(() => hasLogged(gateway, /\[scripts\.other\] has changed too, and that takes a restart/));
  t.equal(await status("/c"), 404, "no route opens without the guards that were written with it");

  gateway.write("mik.toml", main.replace("more", "later"));
  await until(() => hasLogged(gateway, /there is no file \S*later\.toml/));
  gateway.write("later.toml", `server.max_threads = 3${routes({ path: "/d", script: "echo" })}`);
  await until(async () => (await status("/d")) === 200);
  t.ok(hasLogged(gateway, /^The changes to \[server\] take a restart$/));
});
