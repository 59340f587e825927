import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import t from "tap";
import { drain, NO_BREAKER, open, send } from "../../sandbox/component/client.ts";
import { routesComponent } from "../../support/components.ts";
import { serve, until } from "../../support/gateway.ts";

const received = [];
const gathered = [];
const upstreamRoutes = {
  "/hello": (_, response) => response.writeHead(201, { "set-cookie": ["a=1", "b=2"] }).end("from upstream"),
  "/echo": (request, response) => request.pipe(response),
  "/redirect": (_, response) => response.writeHead(302, { location: "/hello" }).end(),
  "/never": () => {},
  "/broken": (_, response) => response.write("half", () => response.destroy()),
  "/trailers": (_, response) => {
    response.write("body");
    response.addTrailers({ "x-sum": "1" });
    response.end();
  },
  /** Answers nobody until three are waiting. */
  "/gather": (_, response) => {
    if (gathered.push(response) === 3) for (const waiting of gathered.splice(0)) waiting.end("together");
  },
};
const upstream = createServer((request, response) => {
  received.push({ request, response });
  upstreamRoutes[request.url](request, response);
});
await once(upstream.listen(0, "127.0.0.1"), "listening");
t.teardown(() => upstream.close().closeAllConnections());
const host = `127.0.0.1:${upstream.address().port}`;

const component = await routesComponent();
const gateway = await serve(t, {
  "mik.toml": `[modules.app]
    ${NO_BREAKER}
    http_allowed = ["${host}"]`,
  "modules/app.wasm": component,
  "modules/confined.wasm": component,
});
const via = (route, path, more = "") => `${gateway.url}/run/app/${route}?url=http://${host}${path}${more}`;

t.test("an allowed host answers", async (t) => {
  const expected = { status: 201, text: "from upstream", headers: { "set-cookie": ["a=1", "b=2"] } };
  t.has(await send(via("fetch", "/hello")), expected);
});

t.test("no request leaves a module that was allowed no host", async (t) => {
  const before = received.length;
  t.equal((await send(`${gateway.url}/run/confined/fetch?url=http://${host}/hello`)).text, "HTTP-request-denied");
  t.equal(received.length, before);
});

t.test("a redirect is handed to the guest", async (t) => {
  t.has(await send(via("fetch", "/redirect")), { status: 302, headers: { location: "/hello" } });
});

t.test("forwarded headers have one Host and nothing hop-by-hop", async (t) => {
  const hopByHop = { connection: "x-hop", "x-hop": "1", te: "trailers", "proxy-authorization": "Basic e30=" };
  await send(via("forward", "/echo"), { method: "PUT", headers: { ...hopByHop, "x-kept": "1" }, body: "text" });
  const { method, headersDistinct } = received.at(-1).request;
  t.equal(method, "PUT");
  t.has(headersDistinct, { "x-kept": ["1"], "content-length": ["4"] });
  t.same(headersDistinct.host, [host]);
  t.same(headersDistinct.connection, ["keep-alive"], "the gateway's own");
  for (const name of ["x-hop", "te", "proxy-authorization", "x-mik-client-ip"]) t.notOk(headersDistinct[name], name);
});

t.test("a body streams to the upstream and back", async (t) => {
  const body = randomBytes(500_000);
  const { text } = await send(via("forward", "/echo"), { method: "POST", body });
  t.ok(Buffer.from(text, "latin1").equals(body));
});

t.test("a body finished before the request is sent goes with its length", async (t) => {
  t.equal((await send(via("post", "/echo"))).text, "written first");
  t.equal(received.at(-1).request.headers["content-length"], "13");
});

t.test("requests overlap", async (t) => {
  t.same(JSON.parse((await send(via("overlap", "/gather", "&count=3"))).text), Array(3).fill("together"));
});

t.test("the upstream's trailers reach the guest", async (t) => {
  t.same(JSON.parse((await send(via("collect", "/trailers"))).text), { text: "body", trailers: [["x-sum", "1"]] });
});

t.test("failures have the specification's codes", async (t) => {
  t.equal((await send(via("fetch", "/never", "&first-byte-ms=50"))).text, "connection-read-timeout");
  t.equal((await send(via("collect", "/broken"))).text, '"HTTP-response-incomplete"');
  t.equal((await send(`${gateway.url}/run/app/fetch?url=ftp://${host}/`)).text, "HTTP-protocol-error");
});

t.test("dropping the future cancels the request", async (t) => {
  const before = received.length;
  const { outgoing, response } = open(via("abandon", "/never"), { method: "POST" });
  outgoing.flushHeaders();
  const pending = await until(() => received[before]);
  outgoing.write("1");
  await once(pending.response, "close");
  outgoing.end("2");
  t.has(await drain(await response), { text: "dropped", complete: true });
});
