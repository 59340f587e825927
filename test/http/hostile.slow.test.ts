import { once } from "node:events";
import t from "tap";
import { CLIENT_LIMITS } from "#gateway/http/limits";
import { routesComponent } from "../support/components.ts";
import { serve, until } from "../support/gateway.ts";
import { outcome, rawConnection, rawRequest, timesLogged } from "../support/probe.ts";

const MB = 1024 * 1024;
const DEFAULTS = { ...CLIENT_LIMITS };
const SCRIPTS = {
  "scripts/size.js": "export default (req) => ({ size: req.body?.length ?? 0, path: req.path })",
  "scripts/wait.js": 'export default () => { console.log("waiting"); return new Promise(() => {}) }',
  "scripts/big.js": "export default () => ({ status: 200, headers: {}, body: new Uint8Array(10 * 1024 * 1024) })",
};
const component = await routesComponent();

function serveWith(t, limits, toml = "", files = {}) {
  Object.assign(CLIENT_LIMITS, DEFAULTS, { checkEveryMs: 20 }, limits);
  return serve(t, { "mik.toml": toml, ...SCRIPTS, ...files });
}

const get = (path, more = "") => `GET ${path} HTTP/1.1\r\nHost: x\r\n${more}\r\n`;
const post = (path, framing) =>
  `POST ${path} HTTP/1.1\r\nHost: x\r\nContent-Type: application/octet-stream\r\n${framing}\r\n\r\n`;
const upload = (gateway, size) =>
  outcome(gateway.fetch("/script/size", { method: "POST", body: new Uint8Array(size).fill(255) }));
const cutOff = (gateway, path) => gateway.logs.some((line) => line.path === path && line.code === "REQUEST_TIMEOUT");

/** A connection whose request the gateway has let in, and whose body it now waits for. */
async function invited(gateway, path, framing) {
  const connection = rawConnection(gateway);
  connection.socket.write(post(path, `Expect: 100-continue\r\n${framing}`));
  await until(() => connection.received.includes("100 Continue"));
  return connection;
}

/** A connection whose response has begun, and that reads no more of it. */
async function stalledReader(gateway, path) {
  const connection = rawConnection(gateway);
  connection.socket.write(get(path));
  await once(connection.socket, "data");
  connection.socket.pause();
  return connection;
}

function drip({ socket, closed }, text) {
  const timer = setInterval(() => socket.writable && socket.write(text), 50);
  return closed.finally(() => clearInterval(timer));
}

t.test("a client that is too slow", async (t) => {
  const limits = { headersMs: 500, sendingMs: 400, readingMs: 400 };
  const toml = "[scripts.big]\ncpu_ms = 60000\n[modules.routes]\ncircuit_breaker = { min_calls = 1 }";
  const gateway = await serveWith(t, limits, toml, { "modules/routes.wasm": component });

  t.test("with its headers", async (t) => {
    const connection = rawConnection(gateway);
    connection.socket.write("GET /health HTTP/1.1\r\nX-Slow: ");
    t.match(await drip(connection, "a"), /^HTTP\/1.1 408.*REQUEST_TIMEOUT/s);
    t.equal(await rawConnection(gateway).closed, "", "one that says nothing is closed without a word");
  });

  t.test("with its body, buffered or streamed", async (t) => {
    for (const path of ["/script/size", "/run/routes/size"]) {
      t.match(await drip(await invited(gateway, path, "Content-Length: 900000"), "a"), /408.*REQUEST_TIMEOUT/s, path);
    }
    t.equal(await outcome(gateway.fetch("/run/routes/status/200")), 200, "the breaker stays closed");
  });

  t.test("to read, buffered or streamed", async (t) => {
    for (const path of ["/script/big", "/run/routes/stream"]) {
      const { socket } = await stalledReader(gateway, `${path}?bytes=1000000000`);
      t.ok(await until(() => cutOff(gateway, path)), path);
      socket.destroy();
    }
  });

  t.test("is not one that waits for a quiet stream, or between requests", async (t) => {
    const kept = rawConnection(gateway);
    kept.socket.write(get("/health"));
    await t.resolves((await gateway.fetch("/run/routes/drip?ms=1500")).text());
    kept.socket.write(get("/script/size", "Connection: close\r\n"));
    t.match(await kept.closed, /Keep-Alive: timeout=620.*"size":0/s);
  });
});

t.test("slow clients do not hold the gateway's places", async (t) => {
  const toml = `
    [server]
    max_concurrent_requests = 2
    [scripts.big]
    cpu_ms = 60000
    [modules.hasty]
    timeout_ms = 1500
    circuit_breaker = { min_calls = 1 }`;
  const modules = { "modules/routes.wasm": component, "modules/hasty.wasm": component };
  const gateway = await serveWith(t, { sendingMs: 600_000, readingMs: 600_000, crowdedMs: 100 }, toml, modules);
  const hangUp = (connections) => connections.map(({ socket }) => socket.destroy());

  t.test("a body that outlasts the deadline is not the module's failure", async (t) => {
    const connection = await invited(gateway, "/run/hasty/size", "Transfer-Encoding: chunked");
    t.match(await until(() => /HTTP\/1.1 [^1]../.exec(connection.received)?.[0]), "504");
    t.not(await outcome(gateway.fetch("/run/hasty/status/200")), "CIRCUIT_OPEN");
    hangUp([connection]);
  });

  t.test("senders, and readers of whole responses", async (t) => {
    const slow = [];
    for (let round = 0; round < 3; round++) {
      slow.push(await stalledReader(gateway, "/script/big"));
      slow.push(await invited(gateway, "/script/size", "Content-Length: 10"));
      slow.push(await invited(gateway, "/run/routes/size", "Transfer-Encoding: chunked"));
    }
    t.equal(await upload(gateway, 10), 200);
    t.notOk(
      gateway.logs.some((line) => line.code === "REQUEST_TIMEOUT"),
      "and none had to be cut off",
    );
    slow[8].socket.write("1\r\na\r\n".repeat(200).concat("0\r\n\r\n"));
    t.ok(await until(() => slow[8].received.includes("200 OK")), "a body that could not be streamed is read whole");
    hangUp(slow);
  });

  t.test("readers of streams make way once others are refused", async (t) => {
    const path = "/run/routes/stream";
    const slow = await Promise.all([1, 2].map(() => stalledReader(gateway, `${path}?bytes=1000000000`)));
    await until(async () => (await upload(gateway, 10)) === 200);
    t.ok(await until(() => cutOff(gateway, path)));
    hangUp(slow);
  });
});

t.test("large bodies share a bounded amount of memory", async (t) => {
  const limits = { bufferedBytes: 4 * MB, sendingMs: 600_000, crowdedMs: 100 };
  const gateway = await serveWith(t, limits, "[server]\nmax_body_size_mb = 1");
  const holders = await Promise.all(
    [1, 2, 3, 4, 5].map(() => invited(gateway, "/script/size", `Content-Length: ${MB}`)),
  );
  for (const { socket } of holders) socket.write(new Uint8Array(MB - 1));
  t.ok(await until(() => holders.some(({ received }) => /503.*no room/s.test(received))), "five do not fit");
  t.equal(await upload(gateway, 60_000), 200, "a small one always does");
  await until(async () => (await upload(gateway, MB)) === 200 && cutOff(gateway, "/script/size"));
  for (const { socket } of holders) socket.destroy();
  for (let round = 0; round < 6; round++) t.equal(await upload(gateway, MB), 200, "what was held is given back");
});

t.test("so do responses that nobody reads", async (t) => {
  const gateway = await serveWith(t, { bufferedBytes: 0, crowdedMs: 600_000 }, "[scripts.big]\ncpu_ms = 60000");
  const slow = [];
  while (slow.length < 4) slow.push(await stalledReader(gateway, "/script/big"));
  t.equal(await outcome(gateway.fetch("/script/big")), "UNAVAILABLE");
  t.equal(await upload(gateway, 10), 200);
  for (const { socket } of slow) socket.destroy();
  t.ok(await until(async () => (await outcome(gateway.fetch("/script/big"))) === 200));
});

t.test("at the bound on connections, the idle go before new ones are refused", async (t) => {
  const gateway = await serveWith(t, { connections: 8 }, "[server]\nmax_concurrent_requests = 1");
  const busy = [await invited(gateway, "/script/size", "Content-Length: 1")];
  const idle = Array.from({ length: 40 }, () => rawConnection(gateway));
  await until(() => idle.filter(({ socket }) => socket.destroyed).length >= 33);
  t.match(await rawRequest(gateway, get("/health", "Connection: close\r\n")), "200 OK");

  while (busy.length < 8) busy.push(await invited(gateway, "/script/size", "Content-Length: 1"));
  t.equal(await rawRequest(gateway, get("/health")), "", "refused, as all are busy");
  busy[0].socket.write("a");
  t.ok(await until(() => busy[0].received.includes('"size":1')), "the oldest was kept, as it was not idle");
  for (const { socket } of busy) socket.destroy();
});

t.test("odd requests", async (t) => {
  const gateway = await serveWith(t, {});

  t.test("pipelined ones are served in turn", async (t) => {
    const paths = Array.from({ length: 32 }, (_, index) => `/${index}`);
    const requests = paths.map((path) => `${post(`/script/size${path}`, "Content-Length: 1")}a`);
    const answers = await rawRequest(gateway, requests.join("") + get("/health", "Connection: close\r\n"));
    t.same(answers.match(/(?<="size":1,"path":")[^"]+/g), paths);
  });

  t.test("and end with their connection", async (t) => {
    const { socket } = rawConnection(gateway);
    socket.write(get("/script/wait").repeat(20));
    await until(() => timesLogged(gateway, "wait", "waiting") > 0);
    socket.destroy();
    t.equal((await until(() => gateway.logs.find((line) => line.path === "/script/wait"))).code, "CANCELLED");
    t.equal(await upload(gateway, 1), 200);
    t.equal(timesLogged(gateway, "wait", "waiting"), 1);
  });

  t.test("a flood of them closes it", async (t) => {
    t.equal(await rawRequest(gateway, get("/script/wait").repeat(5000)), "");
    t.equal(await upload(gateway, 1), 200);
  });

  t.test("too many headers, no Host, an unknown expectation", async (t) => {
    const close = "Connection: close\r\n";
    t.match(await rawRequest(gateway, get("/health", close + "a:\r\n".repeat(2500))), /^HTTP\/1.1 431.*200 headers/s);
    t.match(await rawRequest(gateway, `GET /health HTTP/1.1\r\n${close}\r\n`), /^HTTP\/1.1 400.*x-request-id.*Host/s);
    t.match(await rawRequest(gateway, get("/health", `${close}Expect: more\r\n`)), /^HTTP\/1.1 200.*x-request-id/s);
  });

  t.test("deeply nested or oversized JSON", async (t) => {
    const send = (body) =>
      gateway.fetch("/script/size", { method: "POST", headers: { "content-type": "application/json" }, body });
    for (const depth of [513, 400_000]) {
      t.match(await (await send("[".repeat(depth) + "]".repeat(depth))).json(), { status: 400, detail: /512 deep/ });
    }
    t.equal((await send(`"${"a".repeat(2 * MB)}"`)).status, 413);
  });
});
