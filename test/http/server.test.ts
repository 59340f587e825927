import t from "tap";
import { serve, until } from "../support/gateway.ts";
import { outcome, rawConnection, rawRequest } from "../support/probe.ts";

const files = {
  "mik.toml": "[server]\nmax_body_size_mb = 1",
  "scripts/echo.js": "export default (req) => ({ path: req.path, query: req.query, size: req.body?.length })",
  "scripts/throws.ts": 'export default () => {\n  throw new Error("private detail");\n};',
  "scripts/_helper.js": "export default () => 1",
  "scripts/echo.test.js": "export default () => 1",
  "scripts/types.d.ts": "export {}",
  "scripts/lib/deep.js": "export default () => 1",
  "public/index.html": "<h1>Home</h1>",
  "public/docs/index.html": "<h1>Docs</h1>",
  "public/a b.css": "0123456789",
  "public/.env": "SECRET=1",
};
const gateway = await serve(t, files);
const rawGet = (target) => rawRequest(gateway, `GET ${target} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n`);
const POST = "POST /script/echo HTTP/1.1\r\nHost: x\r\nContent-Type: application/octet-stream\r\n";

t.test("/health", async (t) => {
  t.match(await (await gateway.fetch("/health")).json(), { status: "ready", modules: 0, scripts: 2 });
  t.equal(await outcome(gateway.fetch("/health", { method: "POST" })), "METHOD_NOT_ALLOWED");
});

t.test("lists what it serves, and logs each request", async (t) => {
  t.ok(gateway.logs.some((line) => line.msg === "Serving /script/echo"));
  const requestId = (await gateway.fetch("/script/echo?token=private")).headers.get("x-request-id");
  const line = await until(() => gateway.logs.find((line) => line.requestId === requestId));
  t.match(line, { method: "GET", status: 200, clientIp: "127.0.0.1" });
  t.equal(line.path, "/script/echo", "the query may hold secrets");
});

t.test("an error is a problem document, and its cause goes to the log alone", async (t) => {
  const response = await gateway.fetch("/script/throws/x?y=1");
  const problem = await response.json();
  const requestId = response.headers.get("x-request-id");
  t.equal(response.headers.get("content-type"), "application/problem+json");
  t.same(Object.keys(problem), ["type", "title", "status", "detail", "instance", "code", "requestId"]);
  t.has(problem, { type: "urn:mik:error:script-error", status: 500, instance: "/script/throws/x", requestId });
  t.notMatch(problem.detail, "private detail");
  t.match(gateway.logs.find((line) => line.requestId === requestId).stack, /private detail.*throws\.ts:2/s);
});

t.test("in development it carries the stack", async (t) => {
  const dev = await serve(t, files, { dev: true });
  t.match((await (await dev.fetch("/script/throws")).json()).stack, /throws\.ts:2/);
});

t.test("only scripts are served as scripts", async (t) => {
  for (const name of ["_helper", "echo.test", "types.d", "lib/deep", "lib%2Fdeep", "__proto__", "%zz", "ECHO", ""]) {
    t.equal(await outcome(gateway.fetch(`/script/${name}`)), "SCRIPT_NOT_FOUND", name);
  }
  t.equal(await outcome(gateway.fetch("/run/constructor/")), "MODULE_NOT_FOUND");
  for (const path of ["/", "/constructor", "/health/x"]) t.equal(await outcome(gateway.fetch(path)), "NOT_FOUND");
});

t.test("a guest sees the rest of the path, and the query", async (t) => {
  t.same(await (await gateway.fetch("/script/echo?a=1")).json(), { path: "/", query: { a: "1" } });
  t.same(await (await gateway.fetch("/script/%65cho/a%2Fb/")).json(), { path: "/a%2Fb/", query: {} });
  t.match(await rawGet("http://example.com/script/echo/a"), '"path":"/a"');
});

t.test("static files", async (t) => {
  const css = await gateway.fetch("/static/a%20b.css");
  t.match(Object.fromEntries(css.headers), { "content-type": /^text\/css/, "x-request-id": /./ });
  t.equal(await css.text(), "0123456789");
  const fetchCss = (headers) => gateway.fetch("/static/a%20b.css", { headers, cache: "force-cache" });
  t.equal((await fetchCss({ "if-none-match": css.headers.get("etag") })).status, 304);
  t.equal(await (await fetchCss({ range: "bytes=2-4" })).text(), "234");
  t.equal((await fetchCss({ range: "bytes=20-" })).status, 416);
  t.equal(await (await gateway.fetch("/static/")).text(), "<h1>Home</h1>");
  t.equal(await (await gateway.fetch("/static/docs")).text(), "<h1>Docs</h1>");
  for (const path of ["../mik.toml", "%2e%2e/mik.toml", "..%2fmik.toml", ".env", "missing", "a%00b", "%zz"]) {
    t.match(await rawGet(`/static/${path}`), /^HTTP\/1.1 40[04].*application\/problem\+json.*x-request-id/s, path);
  }
});

t.test("bodies over the limit are refused, however they are sent", async (t) => {
  const post = (body) => outcome(gateway.fetch("/script/echo", { method: "POST", body, duplex: "half" }));
  t.equal(await post(new Uint8Array(1024 * 1024).fill(255)), 200);
  t.equal(await post(new Uint8Array(8 * 1024 * 1024)), "PAYLOAD_TOO_LARGE");
  t.equal(await post(new Blob([new Uint8Array(8 * 1024 * 1024)]).stream()), "PAYLOAD_TOO_LARGE");
  t.match(
    await rawRequest(gateway, `${POST}Expect: 100-continue\r\nContent-Length: 9999999\r\n\r\n`),
    /^HTTP\/1.1 413/,
  );
});

t.test("a client that asks first is invited to send its body", async (t) => {
  const connection = rawConnection(gateway);
  connection.socket.write(`${POST}Connection: close\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n`);
  await until(() => connection.received.includes("100 Continue"));
  connection.socket.write("hi");
  t.match(await connection.closed, '"size":2');
});

t.test("what is not HTTP gets a problem document too", async (t) => {
  t.match(await rawRequest(gateway, "NOT HTTP\r\n\r\n"), /^HTTP\/1.1 400.*x-request-id.*"code":"BAD_REQUEST"/s);
  t.match(await rawGet(`/${"a".repeat(20_000)}`), /^HTTP\/1.1 431.*16384 bytes/s);
});
