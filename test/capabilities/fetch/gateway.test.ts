import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { buffer, text } from "node:stream/consumers";
import t from "tap";
import { routesComponent } from "../../support/components.ts";
import { serve, until } from "../../support/gateway.ts";
import { listen } from "./support.ts";

const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const gathered = [];

const routes = {
  "/hello": (_request, response) => response.end("hello"),
  "/headers": (request, response) => response.end(JSON.stringify(request.headersDistinct)),
  "/text": async (request, response) => response.end(await text(request)),
  "/echo": async (request, response) => response.end(await buffer(request)),
  "/redirect": (_request, response) =>
    response.writeHead(302, { location: "/hello", "set-cookie": ["a=1", "b=2"] }).end(),
  /** Answers nobody until four are waiting. */
  "/gather"(_request, response) {
    if (gathered.push(response) === 4) for (const waiting of gathered.splice(0)) waiting.end("together");
  },
  "/trailers"(_request, response) {
    response.write("body");
    response.addTrailers({ sum: "42" });
    response.end();
  },
  "/cut": (request, response) => response.write("part", () => request.socket.end()),
  "/held": (_request, response) => upstream.server.emit("held", response),
};

const upstream = await listen(t, (request, response) => routes[request.url](request, response));
const component = await routesComponent();
const gateway = await serve(t, {
  "mik.toml": `
    [modules.granted]
    http_allowed = ["${upstream.host}"]
    [modules.hasty]
    http_allowed = ["${upstream.host}"]
    timeout_ms = 2000
  `,
  "modules/granted.wasm": component,
  "modules/hasty.wasm": component,
  "modules/plain.wasm": component,
});

/** Has the fixture's `route` (module, route and any query) make its request to `path` upstream. */
const through = (route, path, init) =>
  gateway.fetch(`/run/${route}${route.includes("?") ? "&" : "?"}url=${upstream.url}${path}`, init);
const textThrough = async (...args) => (await through(...args)).text();

async function nextHeld() {
  const [response] = await once(upstream.server, "held");
  return { response, closed: once(response, "close") };
}

t.test("a module reaches the hosts that it was granted, and another module does not", async (t) => {
  t.equal(await textThrough("granted/fetch", "/hello"), "hello");
  t.equal(await textThrough("plain/fetch", "/hello"), "HTTP-request-denied");
  t.equal(await textThrough("granted/post", "/text"), "written first");
});

t.test("forwarded headers arrive with one Host, and nothing of the gateway's", async (t) => {
  const headers = { "x-kept": "yes", "proxy-authorization": "secret", te: "trailers" };
  const seen = JSON.parse(await textThrough("granted/forward", "/headers", { headers }));
  t.strictSame([seen.host, seen["x-kept"]], [[upstream.host], ["yes"]]);
  t.strictSame(
    Object.keys(seen).filter((name) => /^(x-mik-|proxy-|te$)/.test(name)),
    [],
  );
});

t.test("a redirect and its cookies reach the client", async (t) => {
  const { status, headers } = await through("granted/fetch", "/redirect", { redirect: "manual" });
  t.strictSame([status, headers.get("location"), headers.getSetCookie()], [302, "/hello", ["a=1", "b=2"]]);
});

t.test("a large body goes out and comes back unchanged", async (t) => {
  const body = randomBytes(6 * 2 ** 20);
  const response = await through("granted/forward", "/echo", { method: "POST", body });
  t.equal(digest(await buffer(response.body)), digest(body));
});

t.test("one guest's requests overlap", async (t) => {
  t.strictSame(JSON.parse(await textThrough("granted/overlap?count=4", "/gather")), Array(4).fill("together"));
});

t.test("the guest gets trailers, and learns of a timeout or a body cut short", async (t) => {
  t.strictSame(JSON.parse(await textThrough("granted/collect", "/trailers")), {
    text: "body",
    trailers: [["sum", "42"]],
  });
  t.match(await textThrough("granted/collect", "/cut"), "HTTP-response-incomplete");
  t.equal(await textThrough("granted/fetch?first-byte-ms=10", "/held"), "connection-read-timeout");
});

t.test("the first chunk arrives before the upstream ends, and hanging up closes the upstream", async (t) => {
  const canceller = new AbortController();
  const asking = through("granted/fetch", "/held", { signal: canceller.signal });
  const { response, closed } = await nextHeld();
  response.write("first");
  const { value } = await (await asking).body.getReader().read();
  t.equal(String(Buffer.from(value)), "first");
  canceller.abort();
  await closed;
  t.equal(response.writableEnded, false);
});

t.test("a request that the guest drops is closed while the guest runs on", async (t) => {
  const held = nextHeld();
  const asking = httpRequest(`${gateway.url}/run/granted/abandon?url=${upstream.url}/held`, { method: "POST" });
  asking.flushHeaders();
  const { closed } = await held;
  asking.write("1");
  const [[response]] = await Promise.all([once(asking, "response"), closed]);
  asking.end("2");
  t.equal(await text(response), "dropped");
});

t.test("the call's deadline ends its request", async (t) => {
  await until(async () => (await textThrough("hasty/fetch", "/hello")) === "hello");
  const asking = through("hasty/fetch", "/held");
  const { closed } = await nextHeld();
  t.match(await (await asking).json(), { status: 504, code: "TIMEOUT" });
  await closed;
});
