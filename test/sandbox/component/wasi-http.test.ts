import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import t from "tap";
import { routesComponent } from "../../support/components.ts";
import { serve, until } from "../../support/gateway.ts";
import { drain, NO_BREAKER, open, send } from "./client.ts";

process.env.GRANTED_SECRET = "granted";
process.env.OTHER_SECRET = "not granted";

const gateway = await serve(t, {
  "mik.toml": `[modules.app]
    ${NO_BREAKER}
    cpu_ms = 60000
    timeout_ms = 120000
    env = { REGION = "eu" }
    secrets = ["GRANTED_SECRET"]`,
  "modules/app.wasm": await routesComponent(),
});
const app = `${gateway.url}/run/app`;
const json = async (path, options) => JSON.parse((await send(app + path, options)).text);
const logsOf = ({ headers }) => gateway.logs.filter((line) => line.requestId === headers["x-request-id"]);

t.afterEach(async () => assert.equal((await send(app)).text, "hello", "the next request is served"));

t.test("the request arrives as it was sent", async (t) => {
  const headers = { host: "shop.test:8080", "x-twice": ["1", "2"], "x-latin": "é", "keep-alive": "timeout=5" };
  const seen = await json("/inspect?a=%20", { method: "PURGE", headers, body: Buffer.from("text") });
  t.has(seen, { method: "PURGE", path: "/inspect?a=%20", scheme: "HTTP", authority: "shop.test:8080", body: "text" });
  t.same(
    seen.headers.filter(([name]) => name !== "x-request-id"),
    [
      ["content-length", "4"],
      ["x-latin", "é"],
      ["x-mik-client-ip", "127.0.0.1"],
      ["x-twice", "1"],
      ["x-twice", "2"],
    ],
  );
});

t.test("the response leaves as it was made", async (t) => {
  t.equal((await send(`${app}/status/418`)).status, 418);
  t.same((await send(`${app}/cookies`)).headers["set-cookie"], ["a=1", "b=2"]);
});

t.test("responses without a body", async (t) => {
  t.has(await send(`${app}/no-body`), { status: 200, text: "", complete: true, headers: { "content-length": "0" } });
  const declared = { text: "", complete: true, headers: { "content-length": "5" } };
  t.has(await send(`${app}/length?declare=5&write=0`, { method: "HEAD" }), { status: 200, ...declared });
  t.has(await send(`${app}/length?declare=5&write=5`, { method: "HEAD" }), { status: 200, ...declared });
  t.has(await send(`${app}/length/304?declare=5&write=0`), { status: 304, ...declared });
  t.has(await send(`${app}/drop-body`, { method: "HEAD" }), { status: 200, complete: true });
});

t.test("a body must have its declared length", async (t) => {
  t.has(await send(`${app}/length?declare=5&write=5`), { status: 200, text: "xxxxx" });
  const detail = "The module declared a content-length of 5 but wrote 10 bytes.";
  t.has(await json("/length?declare=5&write=10"), { status: 502, detail });
  const short = await send(`${app}/length?declare=5&write=3`);
  t.ok(short.status === 502 || !short.complete, "refused, or cut if it had begun to leave");
  t.ok(await until(() => logsOf(short).find(({ msg }) => msg.includes("content-length of 5 but wrote 3 bytes"))));
  const told = await send(`${app}/too-long`);
  t.ok(await until(() => logsOf(told).find(({ msg }) => msg === "HTTP-response-body-size 10, then closed")));
});

t.test("a guest may write before it sets the response", async (t) => {
  for (const bytes of [65536, 3_000_000]) t.equal((await send(`${app}/early?bytes=${bytes}`)).text.length, bytes);
  t.equal((await send(`${app}/early?bytes=11000000`)).status, 502, "up to max_body_size_mb");
});

t.test("a body left open ends with the call", async (t) => {
  t.has(await send(`${app}/unfinished`), { text: "all there is", complete: true });
});

t.test("splice echoes every byte", async (t) => {
  for (const body of [randomBytes(0), randomBytes(100), randomBytes(5_000_000)]) {
    const { text } = await send(`${app}/echo`, { method: "POST", body });
    t.ok(Buffer.from(text, "latin1").equals(body), `${body.length} bytes`);
  }
});

t.test("trailers pass both ways", async (t) => {
  const headers = { "transfer-encoding": "chunked" };
  const response = await send(`${app}/trailers`, {
    method: "POST",
    headers,
    body: "unread",
    trailers: { "x-sum": "1" },
  });
  t.has(response, { text: "body", trailers: { "x-sum": "1", "x-done": "yes" } });
  t.equal((await json("/inspect", { method: "POST", body: "text" })).trailers, null);
});

t.test("what can be had once cannot be had twice", async (t) => {
  t.same(await json("/twice"), ["error", "error", "error", "error", "ok", "err"]);
});

t.test("the first chunk arrives while the guest sleeps", async (t) => {
  const { outgoing, response } = open(`${app}/drip?ms=100000`);
  outgoing.end();
  t.equal(String(await once(await response, "data")), "data: first\n\n");
  outgoing.destroy();
  t.equal((await send(`${app}/drip?ms=20`)).text, "data: first\n\ndata: second\n\n");
});

t.test("bodies stream both ways at once", async (t) => {
  const { outgoing, response } = open(`${app}/echo`, { method: "POST" });
  outgoing.write("ping");
  const incoming = await response;
  t.equal(String(await once(incoming, "data")), "ping");
  outgoing.end("pong");
  t.has(await drain(incoming), { text: "pong", complete: true });
});

t.test("a guest that never blocks still gets its body", async (t) => {
  t.equal(await json("/size?busy", { method: "POST", body: Buffer.alloc(3_000_000) }), 3_000_000);
});

t.test("a client that does not read holds the guest back", async (t) => {
  const { outgoing, response } = open(`${app}/fill`);
  outgoing.end();
  const incoming = await response;
  const { msg } = await until(() => logsOf(incoming).find(({ msg }) => msg.startsWith("full after")));
  const written = Number(msg.split(" ").at(-1));
  t.ok(written < 64 * 2 ** 20, msg);
  t.equal((await drain(incoming)).text.length, written);
});

t.test("a response may be far larger than a request", async (t) => {
  let received = 0;
  for await (const chunk of (await fetch(`${app}/stream?bytes=50000000`)).body) received += chunk.length;
  t.equal(received, 50_000_000);
});

t.test("a guest that fails before it answers gives 502", async (t) => {
  const details = {
    silent: "returned without a response",
    "error-code": "answered with the error code internal-error",
    trap: "trapped",
    "trap-before-body": "trapped",
    exit: "called exit with status 0",
    "finish-with-stream": "gave up an outgoing body before dropping its stream",
    "empty-poll": "polled an empty list",
    "write-past-permit": "wrote more than check-write allowed",
    "hoard-timers": "holds more than 10000 resources of one type",
    "huge-header": "made headers of more than 131072 bytes",
    "huge-random": "asked for more than 16777216 random bytes at once",
    hog: "ran out of memory",
  };
  for (const [route, detail] of Object.entries(details)) {
    t.has(await json(`/${route}`), { status: 502, code: "HANDLER_ERROR", detail: `The module ${detail}.` }, route);
  }
  t.match(await json("/hoard-headers"), { status: 502, detail: /more than its memory limit/ });
});

t.test("a guest's own words reach the log and not the caller", async (t) => {
  for (const route of ["trap", "error-code"]) {
    const response = await send(`${app}/${route}`);
    t.notMatch(response.text, /secret/);
    t.ok(await until(() => JSON.stringify(logsOf(response)).includes("the fixture's secret")));
  }
});

t.test("a failure within the body cuts the connection", async (t) => {
  for (const route of ["trap-in-body", "drop-body"]) {
    t.has(await send(`${app}/${route}`), { status: 200, text: "begun", complete: false }, route);
  }
});

t.test("the trap that cut a body is logged", async (t) => {
  const cut = await send(`${app}/trap-in-body`);
  t.ok(await until(() => logsOf(cut).find(({ msg }) => msg === "After responding: The module trapped.")));
});

t.test("a finished response outlives a trap", async (t) => {
  t.has(await send(`${app}/trap-after-body`), { status: 200, text: "whole", complete: true });
});

t.test("fields follow the specification", async (t) => {
  t.same(await json("/fields"), {
    repeated: ["1", "2"],
    bytes: [0xe9],
    empty: [""],
    has: [true, false, false],
    copy: [
      ["b", "3"],
      ["b", "4"],
      ["c", "v"],
      ["empty", ""],
    ],
    badName: Array(4).fill("invalid-syntax"),
    badValue: Array(3).fill("invalid-syntax"),
    badLength: "invalid-syntax",
    forbidden: Array(3).fill("forbidden"),
    immutable: ["immutable", "immutable", "immutable", "immutable", "ok"],
  });
});

t.test("setters refuse what HTTP cannot carry", async (t) => {
  t.same(await json("/setters"), {
    defaults: ["get", null, null, null],
    method: ["ok", "error", "error"],
    scheme: ["ok", "error"],
    authority: ["ok", "ok", "ok", "error", "error", "error", "error"],
    path: ["ok", "ok", "error", "error"],
    status: ["ok", "ok", "error", "error"],
    timeouts: [1500, null],
  });
});

t.test("clocks and poll", async (t) => {
  t.same(await json("/clocks"), { ready: [1, 2], never: false, waited: true, dated: true });
});

t.test("each request draws its own random bytes", async (t) => {
  t.notSame(await json("/random"), await json("/random"));
});

t.test("a guest reaches only what it was granted", async (t) => {
  t.same(await json("/reach"), {
    environment: [
      ["REGION", "eu"],
      ["GRANTED_SECRET", "granted"],
    ],
    directories: [],
    terminal: null,
    stdin: "closed",
    tcp: "access-denied",
    udp: "access-denied",
    lookup: "access-denied",
  });
});

t.test("standard output and error become log lines", async (t) => {
  const response = await send(`${app}/print`);
  const printed = () => logsOf(response).filter(({ msg }) => msg !== "request");
  await until(() => printed().length === 4);
  t.same(
    printed().map(({ level, module, msg }) => `${level} ${module} ${msg}`),
    ["info app café", "info app second line", "warn app trouble", "info app no end"],
  );
});
