import { once } from "node:events";
import { text } from "node:stream/consumers";
import { setTimeout as delay } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { script } from "mik-sdk";
import { createTestHost, createTestRequest, failWith } from "mik-sdk/testing";
import t from "tap";
import { retryWaitMs } from "#gateway/upstreams/retries";
import { helloComponent } from "../../support/components.ts";
import { metric } from "../../support/direct.ts";
import { serve, until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { postJson } from "../../support/probe.ts";
import { freePort } from "../../support/servers.ts";
import { ADMIN_TOKEN, client, createTenant } from "../../support/tenants.ts";
import { ask, backend, begin, hasLogged, routes } from "./support.ts";

const RELAY =
  "export default (req, host) => host.call(...req.body).then((r) => ({ reply: r }), (e) => ({ code: e.code }));";
const OPENAPI = {
  openapi: "3.1.0",
  info: { title: "Billing", version: "1" },
  paths: {
    "/invoices/{id}": {
      get: {
        responses: {
          200: {
            description: "OK",
            content: { "application/json": { schema: { type: "object", properties: { cents: { type: "integer" } } } } },
          },
        },
      },
    },
  },
};

const held = [];
let failures = 0;
const fail = (_, response) => response.writeHead(503).end();
const main = await backend(t, {
  "/base/hop": (_, response) =>
    response.writeHead(200, { connection: "x-private", "x-private": "1", "set-cookie": ["a=1", "b=2"] }).end(),
  "/base/v1/dir": (incoming, response) =>
    response.writeHead(301, { location: `http://${incoming.headers.host}/base/v1/dir/?a` }).end(),
  "/base/duplex": (incoming, response) => incoming.pipe(response),
  "/hold": (_, response) => held.push(response),
  "/unknown": (_, response) => response.writeHead(501).end(),
  "/never": () => undefined,
  "/fail": fail,
  "/later": (_, response) => response.writeHead(503, { "retry-after": "5" }).end(),
  "/twice": (incoming, response) => (++failures % 3 ? fail(incoming, response) : response.end("at last")),
  "/stall": (_, response) => response.write("begun"),
  "/drop": (incoming) => incoming.socket.destroy(),
  "/cut": (_, response) =>
    response.writeHead(200, { "content-length": 100 }).write("half", () => response.socket.end()),
  "/huge": (_, response) => response.end(Buffer.alloc(2 ** 20 + 1)),
});
const pair = [await backend(t), await backend(t)];

const gateway = await serve(
  t,
  {
    "mik.toml": `
      server.max_body_size_mb = 1
      [upstreams]
      billing = { url_env = "BILLING", headers_env = { Authorization = "BILLING_AUTH" }, tenants = ["acme"] }
      plain = { url = "${main.url}", circuit_breaker = false }
      quick = { url = "${main.url}", timeout_ms = 1000, circuit_breaker = false }
      fragile = { url = "${main.url}", circuit_breaker = { min_calls = 2, reset_ms = 600000 } }
      stalling = { url = "${main.url}", timeout_ms = 100, circuit_breaker = { min_calls = 2, reset_ms = 600000 } }
      rated = { url = "${main.url}", rate_limit = "1/min" }
      single = { url = "${main.url}", max_concurrent = 1 }
      retrying = { url = "${main.url}", retries = 2, circuit_breaker = false }
      failing = { url = "${main.url}", retries = 3, circuit_breaker = false }
      absent = { url = "http://127.0.0.1:${await freePort()}" }
      pair = { urls = ${JSON.stringify(pair.map(({ url }) => url))} }
      ${routes(
        { path: "/from/{who}/{*rest}", module: "caller" },
        { path: "/named/{name}", upstream: "billing", to: "/v1/{name}" },
        { path: "/pay/{*rest}", upstream: "billing", to: "/v1/{rest}" },
        ...["billing", "plain", "quick", "single", "retrying", "failing", "absent", "pair"].map((upstream) => ({
          path: `/${upstream}/{*rest}`,
          upstream,
        })),
      )}`,
    ".env": `BILLING=${main.url}/base/\nBILLING_AUTH=Bearer hunter2`,
    "modules/billing.openapi.json": JSON.stringify(OPENAPI),
    "modules/caller.wasm": await buildModule(`import { routes } from "mik-sdk/module";
      export default routes({ "GET /{id}": (req, ctx) => ctx.call("billing", { path: "/" + req.params.who + req.params.id }) });`),
    "scripts/relay.js": RELAY,
  },
  { adminToken: ADMIN_TOKEN },
);
const call = async (...args) => (await gateway.fetch("/script/relay", postJson(args))).json();
const nextHeld = () => until(() => held.shift());

t.test("host.call reaches it as it does a module, with the operator's headers in place of the guest's", async (t) => {
  const headers = { authorization: "mine", host: "other", "accept-encoding": "gzip", "x-own": "1" };
  const { reply } = await call("billing", { method: "POST", path: "/a?b=c", headers, body: { cents: 1 } });
  t.has(reply.body, { method: "POST", url: "/base/a?b=c", body: '{"cents":1}' });
  t.has(reply.body.headers, {
    authorization: "Bearer hunter2",
    host: new URL(main.url).host,
    "accept-encoding": undefined,
    "x-own": "1",
  });
  t.has((await ask(gateway, "/from/ada/7")).body, { url: "/base/ada7" }, "from a module too");
  t.has(await call("billing", { path: "/%2e%2e/hold" }), { reply: { status: 400 } }, "it cannot leave the URL's path");
  t.has(await call("billing", { method: "TRACE" }), { reply: { status: 400 } }, "or have the headers echoed");
  t.equal((await ask(gateway, "/run/billing/")).status, 404);
  t.notMatch(JSON.stringify(gateway.logs), "hunter2");
});

t.test("it gives the same codes", async (t) => {
  t.has(await call("plain", { path: "/fail" }), { reply: { status: 503 } });
  for (const path of ["/drop", "/cut", "/huge"])
    t.strictSame(await call("plain", { path }), { code: "HANDLER_ERROR" }, path);
  t.strictSame(await call("absent"), { code: "HANDLER_ERROR" });
  t.strictSame(await call("quick", { path: "/never" }), { code: "TIMEOUT" });
  t.has(await call("rated"), { reply: { status: 200 } });
  t.strictSame(await call("rated"), { code: "RATE_LIMITED" });

  t.strictSame(
    await call("plain", { path: "/stall", timeoutMs: 200 }),
    { code: "TIMEOUT" },
    "the deadline covers the body",
  );
});

t.test("its breaker opens for its own faults, and not for a caller's haste", async (t) => {
  for (let count = 0; count < 3; count++)
    t.strictSame(await call("fragile", { path: "/never", timeoutMs: 50 }), { code: "TIMEOUT" });
  for (let count = 0; count < 3; count++)
    t.has(await call("fragile", { path: "/unknown" }), { reply: { status: 501 } });
  t.has(await call("fragile", { path: "/fail" }), { reply: { status: 503 } });
  t.strictSame(await call("fragile", { path: "/drop" }), { code: "HANDLER_ERROR" });
  const before = main.seen.length;
  t.strictSame(await call("fragile"), { code: "CIRCUIT_OPEN" });
  t.equal(main.seen.length, before);
  t.equal(await metric(gateway, 'mik_breaker_state{name="fragile"}'), 2);
  await t.resolves(
    until(async () => (await call("stalling", { path: "/stall" })).code === "CIRCUIT_OPEN"),
    "a body that never ends is one",
  );
});

t.test("a response keeps its slot until it ends, and a client that hangs up ends it", async (t) => {
  const { outgoing, response } = begin(gateway, "/single/hold");
  outgoing.end();
  const streaming = await nextHeld();
  streaming.write("begun");
  await response;
  t.strictSame(await call("single"), { code: "RATE_LIMITED" });
  outgoing.destroy();
  await once(streaming, "close");
  t.has(await call("single"), { reply: { status: 200 } });
});

t.test("a call is in the metrics and the waterfall, and a failure in the log", async (t) => {
  const response = await gateway.fetch("/script/relay", postJson(["billing", { path: "/a" }]));
  await response.text();
  const trace = () => client(gateway).get(`/requests/${response.headers.get("x-request-id")}`);
  const { spans } = await until(async () => (await trace()).body.spans && (await trace()).body);
  t.has(spans.at(-1), { kind: "upstream", name: "billing", status: 200, parent: 1 });
  t.ok((await metric(gateway, 'mik_call_duration_seconds_count{kind="upstream",name="billing"')) > 0);
  t.has(
    (await client(gateway).get("/stats")).body.guests.find(({ name }) => name === "billing"),
    { kind: "upstream" },
  );

  const { status, body } = await ask(gateway, "/absent/");
  t.has({ status, body }, { status: 502, body: { code: "HANDLER_ERROR", detail: "The upstream cannot be reached." } });
  t.match(
    gateway.logs.findLast(({ upstream, cause }) => upstream === "absent" && cause),
    { cause: /127\.0\.0\.1.*ECONNREFUSED/ },
  );
});

t.test("a tenant reaches it by grant, is named to it, and is told its types", async (t) => {
  const [acme, other] = [await createTenant(gateway, "acme"), await createTenant(gateway, "other")];
  for (const tenant of [acme, other]) await tenant.deploy("relay", RELAY);
  const forged = { "x-mik-tenant": "other", x_mik_tenant: "other", "x-forwarded-for": "192.0.2.1" };
  const { reply } = (await acme.run("relay", postJson(["billing", { headers: forged }]))).body;
  t.has(reply.body.headers, { "x-mik-tenant": "acme", x_mik_tenant: undefined, "x-forwarded-for": undefined });
  t.strictSame((await acme.run("relay", postJson(["plain"]))).body, { code: "MODULE_NOT_FOUND" });
  t.strictSame((await other.run("relay", postJson(["billing"]))).body, { code: "MODULE_NOT_FOUND" });
  t.match((await acme.get("/types")).body, /"billing":\s+\| .*\/invoices\/.*cents/s);
  t.notMatch((await other.get("/types")).body, "billing");
  t.ok((await ask(gateway, "/_mik/openapi/platform")).body.paths["/billing/invoices/{id}"].get);
});

t.test("only idempotent requests are retried, and not against the upstream's word", async (t) => {
  t.has(await ask(gateway, "/retrying/twice", { method: "PUT", body: "x" }), { status: 200, body: "at last" });
  for (const [method, path, times] of [
    ["POST", "/fail", 1],
    ["PATCH", "/drop", 1],
    ["GET", "/later", 1],
    ["DELETE", "/drop", 3],
  ]) {
    const before = main.count(`${method} ${path}`);
    await ask(gateway, `/retrying${path}`, { method });
    t.equal(main.count(`${method} ${path}`) - before, times, `${method} ${path}`);
  }
});

t.test("retries cannot multiply an outage", async (t) => {
  const before = main.count("GET /fail");
  await Promise.all(Array.from({ length: 100 }, () => ask(gateway, "/failing/fail")));
  const retries = main.count("GET /fail") - before - 100;
  t.ok(retries >= 10 && retries <= 30, `${retries} retries, of the 300 that were allowed`);
  const waits = Array.from({ length: 50 }, () => retryWaitMs(1));
  t.ok(new Set(waits).size > 40 && Math.max(...waits) <= 100, "and their waits are spread");
});

t.test("of several URLs, a dead one costs no request and is left out until it answers", async (t) => {
  const post = (body = "small") => ask(gateway, "/pair/x", { method: "POST", body });
  for (let count = 0; count < 4; count++) await post();
  t.strictSame(
    pair.map((each) => each.count("POST /x")),
    [2, 2],
  );

  await pair[0].stop();
  await ask(gateway, "/health");
  const large = "x".repeat(200_000);
  for (let count = 0; count < 4; count++) t.equal((await post(large)).body.body, large);
  await until(() => hasLogged(gateway, /left out until it answers/));
  t.equal(await metric(gateway, 'mik_upstream_servers{name="pair",state="down"}'), 1);

  await pair[0].start();
  await until(() => hasLogged(gateway, /answers again/));
  for (let count = 0; count < 4; count++) await post();
  t.strictSame(
    pair.map((each) => each.count("POST /x")),
    [4, 8],
  );
});

t.test("as a route's target, it is told of the client, and of no connection's own headers", async (t) => {
  const claimed = {
    "x-forwarded-for": "192.0.2.1",
    "x-forwarded-proto": "https",
    forwarded: "for=192.0.2.1",
    "x-mik-user": "x",
  };
  const hopByHop = { connection: "x-private", "x-private": "1", te: "trailers", "proxy-authorization": "x" };
  const { body, headers } = await ask(gateway, "/pay/a?b", {
    headers: { host: "shop.example", ...claimed, ...hopByHop },
  });
  t.equal(body.url, "/base/v1/a?b");
  const requestId = headers["x-request-id"];
  t.match(body.headers.traceparent, new RegExp(`^00-${requestId.replaceAll("-", "")}-[\\da-f]{16}-01$`));
  t.strictSame(
    { ...body.headers, traceparent: "" },
    {
      host: new URL(main.url).host,
      connection: "keep-alive",
      authorization: "Bearer hunter2",
      traceparent: "",
      "x-forwarded-for": "127.0.0.1",
      "x-forwarded-proto": "http",
      "x-forwarded-host": "shop.example",
      "x-request-id": requestId,
      "x-mik-client-ip": "127.0.0.1",
    },
  );
  const traceparent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
  t.has((await ask(gateway, "/pay/", { headers: { traceparent } })).body.headers, { traceparent });
  t.has((await ask(gateway, "/billing/hop")).headers, { "x-private": undefined, "set-cookie": ["a=1", "b=2"] });
  t.equal((await ask(gateway, "/pay/dir")).headers.location, "/pay/dir/?a", "its own address stays its own");
  t.equal((await ask(gateway, "/named/dir")).headers.location, "/named/dir/?a");
});

t.test("bodies stream both ways, for as long as they keep moving", async (t) => {
  const duplex = begin(gateway, "/billing/duplex", { method: "POST" });
  duplex.outgoing.write("one");
  const echoed = await duplex.response;
  t.equal(String((await once(echoed, "data"))[0]), "one", "before the request has ended");
  duplex.outgoing.end("two");
  t.equal(await text(echoed), "two");

  const slow = begin(gateway, "/quick/hold");
  slow.outgoing.end();
  const source = await nextHeld();
  for (let count = 0; count < 24; count++) await delay(50, source.write("."));
  source.end();
  t.equal(await text(await slow.response), ".".repeat(24), "past timeout_ms");

  await t.rejects(ask(gateway, "/quick/stall"), "one that stops is cut off");
  await t.rejects(ask(gateway, "/plain/cut"), "and one that breaks off does not pass for whole");
  const tooLarge = { method: "POST", headers: { "transfer-encoding": "chunked" }, body: Buffer.alloc(2 ** 20 + 1) };
  t.equal((await ask(gateway, "/plain/", tooLarge)).status, 413);
});

t.test("an upload that is refused unread gets the upstream's own answer", async (t) => {
  // On another thread, so that it closes while the gateway is still writing.
  const refusing = new Worker(
    `const server = require("node:net").createServer((socket) => socket.on("error", () => {}).once("data", () =>
      socket.pause().write("HTTP/1.1 401 Unauthorized\\r\\ncontent-length: 0\\r\\nconnection: close\\r\\n\\r\\n", () => socket.destroy())));
    server.listen(0, "127.0.0.1", () => require("node:worker_threads").parentPort.postMessage(server.address().port));`,
    { eval: true, execArgv: [] },
  );
  t.teardown(() => refusing.terminate());
  const [port] = await once(refusing, "message");
  const gateway = await serve(t, {
    "mik.toml": `upstreams.one.url = "http://127.0.0.1:${port}"${routes({ path: "/", upstream: "one" })}`,
  });
  for (let count = 0; count < 10; count++)
    t.equal((await ask(gateway, "/", { method: "POST", body: Buffer.alloc(5e6) })).status, 401);
});

t.test("more uploads stream to upstreams than there are threads for guests", async (t) => {
  const uploads = Array.from({ length: 24 }, () => begin(gateway, "/billing/duplex", { method: "POST" }));
  for (const { outgoing } of uploads) outgoing.write("begun");
  const responses = await Promise.all(uploads.map(({ response }) => response));
  for (const { outgoing } of uploads) outgoing.end();
  t.strictSame([...new Set(await Promise.all(responses.map((each) => text(each))))], ["begun"]);
});

t.test("upstreams reload with the routes, and a call under way is finished", async (t) => {
  const settings = (url) =>
    `server.trusted_proxies = ["127.0.0.1"]\nupstreams.one.url = "${url}"${routes({ path: "/{*rest}", upstream: "one" })}`;
  const gateway = await serve(t, { "mik.toml": settings(main.url) });
  const told = {
    "x-forwarded-for": "198.51.100.9, 192.0.2.1",
    "x-forwarded-proto": "https",
    "x-forwarded-host": "shop.example",
  };
  t.has(
    (await ask(gateway, "/", { headers: told })).body.headers,
    { ...told, "x-forwarded-for": "192.0.2.1, 127.0.0.1" },
    "a trusted proxy is believed",
  );

  const waiting = ask(gateway, "/hold");
  const response = await nextHeld();
  gateway.write("mik.toml", settings(pair[1].url));
  await until(async () => (await ask(gateway, "/")).body.headers.host === new URL(pair[1].url).host);
  response.end("late");
  t.has(await waiting, { status: 200, body: "late" });
});

t.test("a start is refused for a name that is taken, or a variable that cannot be used", async (t) => {
  const files = { "mik.toml": 'upstreams.relay.url_env = "URL"', "modules/relay.wasm": await helloComponent() };
  await t.rejects(serve(t, { ...files, ".env": `URL=${main.url}` }), /"relay" is both a module and an upstream/);
  await t.rejects(serve(t, files), /URL is not set/);
  const refusal = await serve(t, { ...files, ".env": "URL=http://ada:hunter2@127.0.0.1" }).catch((error) => error);
  t.match(refusal.message, /URL must have no user name or password/);
  t.notMatch(refusal.message, "hunter2");
});

t.test("the test host mocks one as it does a module", async (t) => {
  const pay = script((_, host) => host.call("billing", { path: "/invoices/1" }));
  const host = createTestHost({ billing: { status: 200, body: { cents: 5 } } });
  t.has(await pay(createTestRequest(), host), { body: { cents: 5 } });
  await t.rejects(pay(createTestRequest(), createTestHost({ billing: failWith("CIRCUIT_OPEN") })), {
    code: "CIRCUIT_OPEN",
  });
});
