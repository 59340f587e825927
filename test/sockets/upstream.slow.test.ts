/** WebSockets through a route to an upstream. */
import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { createServer as createSecureServer } from "node:https";
import { connect as connectTcp } from "node:net";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import t from "tap";
import { WebSocketServer } from "ws";
import { TUNNEL_LIMITS } from "#gateway/sockets/tunnel";
import { SocketMetrics } from "#gateway/telemetry/sockets";
import { selfSigned } from "../capabilities/fetch/certificate.ts";
import { ask, routes } from "../http/routing/support.ts";
import { startMik } from "../support/cli.ts";
import { project, serve, until } from "../support/gateway.ts";
import { freePort } from "../support/servers.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { connect, expiringToken, listen, sign, withAuth } from "./support.ts";

const HANDSHAKE = {
  connection: "Upgrade",
  upgrade: "websocket",
  "sec-websocket-version": "13",
  "sec-websocket-key": randomBytes(16).toString("base64"),
};

function switching({ headers }, protocol = "websocket") {
  const key = `${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`;
  const accept = createHash("sha1").update(key).digest("base64");
  return `HTTP/1.1 101 OK\r\nconnection: upgrade\r\nupgrade: ${protocol}\r\nsec-websocket-accept: ${accept}\r\n\r\n`;
}

/** Keeps all that a socket receives, as Latin-1. */
function record(socket) {
  const side = { socket, text: "", hasEnded: false, write: (text) => socket.write(text, "latin1") };
  socket.on("error", () => undefined).on("end", () => Object.assign(side, { hasEnded: true }));
  socket.on("data", (chunk) => Object.assign(side, { text: side.text + chunk.toString("latin1") }));
  return side;
}

/**
 * A `ws` server that echoes. `next()` gives its side of the next connection. Below `/raw` that is the bare socket, with
 * the handshake unanswered.
 */
async function backend(t, credentials = undefined) {
  const [seen, accepted, sockets] = [[], [], new Set()];
  const handleProtocols = (offered) => offered.has("chat") && "chat";
  const wss = new WebSocketServer({ noServer: true, perMessageDeflate: { threshold: 0 }, handleProtocols });
  wss.on("headers", (lines) => lines.push("set-cookie: a=1", "set-cookie: b=2"));
  const server = credentials ? createSecureServer(credentials) : createServer();
  server.on("connection", (socket) => sockets.add(socket));
  server.on("request", ({ url, headers }, response) => {
    if (url !== "/events") return response.setHeader("content-type", "application/json").end(JSON.stringify(headers));
    response.writeHead(200, { "content-type": "text/event-stream" }).write("data: first\n\n");
    accepted.push({ response });
  });
  server.on("upgrade", (request, socket, head) => {
    seen.push(request.url);
    if (request.url.startsWith("/raw")) return accepted.push(Object.assign(record(socket), { request }));
    wss.handleUpgrade(request, socket, head, (ws) => {
      const closed = once(ws, "close").then(([code, reason]) => ({ code, reason: `${reason}` }));
      ws.on("message", (data, binary) => ws.send(data, { binary }));
      accepted.push({ ws, request, socket, closed });
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  const { port } = server.address();
  const url = credentials ? `https://localhost:${port}` : `http://127.0.0.1:${port}`;
  return { url, seen, next: () => until(() => accepted.shift()) };
}

const ROUTES = routes({ path: "/up/{*rest}", upstream: "up" }, { path: "/of/{tenant}/{*rest}", upstream: "up" });
const settings = (url, keys = "", more = "") => `${more}\n[upstreams.up]\nurl = "${url}"\n${keys}\n${ROUTES}`;

/** A gateway before a new backend. `keys` are the upstream's, and `toml` holds other sections. */
async function setUp(t, { keys = "", toml = "", files = {}, pingMs = 50 } = {}) {
  const upstream = await backend(t);
  const { opened } = SocketMetrics.prototype;
  let metrics;
  SocketMetrics.prototype.opened = function (...given) {
    metrics = this;
    return opened.apply(this, given);
  };
  t.teardown(() => Object.assign(SocketMetrics.prototype, { opened }));
  const sections = `${withAuth()["mik.toml"]}\n[sockets]\nping_ms = ${pingMs}\n${toml}`;
  const all = { ...withAuth(), ...files, "mik.toml": settings(upstream.url, keys, sections) };
  const gateway = await serve(t, all, { adminToken: ADMIN_TOKEN });

  /** Why they ended, once no tunnel is left. */
  async function causes() {
    await until(() => metrics.open.upstream === 0);
    return Object.fromEntries(metrics.closes);
  }
  /** Both ends of a tunnel as bare sockets. `early` is sent behind each head. */
  async function openRaw({ path = "/up/raw", early = ["", ""], answers = true } = {}) {
    const port = Number(new URL(gateway.url).port);
    const near = record(connectTcp({ host: "127.0.0.1", port, allowHalfOpen: true }));
    t.teardown(() => near.socket.destroy());
    const lines = Object.entries(HANDSHAKE).map((header) => `${header.join(": ")}\r\n`);
    near.write(`GET ${path} HTTP/1.1\r\nhost: gateway\r\n${lines.join("")}\r\n${early[0]}`);
    const far = await upstream.next();
    if (!answers) return { near, far };
    far.write(switching(far.request) + early[1]);
    await until(() => near.text.includes("\r\n\r\n"));
    near.text = near.text.slice(near.text.indexOf("\r\n\r\n") + 4);
    return { near, far };
  }
  return { gateway, upstream, causes, openRaw, metrics: () => metrics };
}

function withLimits(t, limits) {
  const before = { ...TUNNEL_LIMITS };
  Object.assign(TUNNEL_LIMITS, limits);
  t.teardown(() => Object.assign(TUNNEL_LIMITS, before));
}

t.test("messages, subprotocols, compression and close codes pass unchanged", async (t) => {
  const { gateway, upstream, causes, metrics } = await setUp(t);
  const socket = await connect(t, gateway, "/up/room?a=1", { protocols: ["other", "chat"] });
  const far = await upstream.next();
  t.equal(far.request.url, "/room?a=1");
  t.has(socket.ws, { protocol: "chat", extensions: "permessage-deflate" });
  t.match(socket.headers, { "set-cookie": ["a=1", "b=2"], "x-request-id": /^[\da-f-]{36}$/ });
  const sent = ["", "héllo", randomBytes(3_000_000), ...Array.from({ length: 200 }, (_, n) => `n${n}`)];
  for (const message of sent) socket.send(message);
  t.strictSame(await socket.take(sent.length), sent);
  socket.ws.ping("there?");
  t.equal(`${await once(socket.ws, "pong")}`, "there?");
  t.strictSame(metrics().total, { connections: 1, received: sent.length, sent: sent.length });
  socket.ws.close(4000, "Done");
  t.strictSame(await far.closed, { code: 4000, reason: "Done" });

  const second = await connect(t, gateway, "/up/");
  (await upstream.next()).ws.close(4001, "Away");
  t.strictSame(await second.closed, { code: 4001, reason: "Away" });
  t.strictSame(await causes(), { client: 1, guest: 1 });
  t.match(
    gateway.logs.find(({ path }) => path === "/up/room"),
    { method: "GET", status: 101 },
  );
});

t.test("the handshake carries what any request does, and a token from the subprotocol", async (t) => {
  const { gateway, upstream } = await setUp(t, {
    keys: 'scopes = ["chat"]\nheaders_env = { x-key = "KEY" }',
    files: { ".env": `${withAuth()[".env"]}\nKEY=the-operators` },
  });
  t.has(await connect(t, gateway, "/up/"), { status: 401 });
  t.has(await connect(t, gateway, "/up/", { protocols: ["bearer", await sign()] }), { status: 403 });
  t.strictSame(upstream.seen, []);

  const token = await sign({ scope: "chat" });
  const headers = { "x-key": "mine", "x-forwarded-for": "192.0.2.1" };
  const socket = await connect(t, gateway, "/up/", { protocols: ["Bearer", token], headers });
  t.equal(socket.ws.protocol, "Bearer", "since the upstream chose none");
  const told = (await upstream.next()).request.headers;
  t.has(told, { authorization: `Bearer ${token}`, "x-key": "the-operators", "x-forwarded-for": "127.0.0.1" });
  t.notOk(told["sec-websocket-protocol"]);
  t.match(told, { traceparent: /^00-/, host: new URL(upstream.url).host });
  t.ok(Object.entries(told).some(([name, value]) => name.startsWith("x-mik-") && value.includes("ada")));
  t.equal((await connect(t, gateway, "/up/", { protocols: ["bearer", token, "chat"] })).ws.protocol, "chat");
});

t.test("a bad handshake or a foreign page never reaches the upstream, nor does another origin's cookie", async (t) => {
  const { gateway, upstream } = await setUp(t, { toml: '[cors]\norigins = ["https://app.example"]' });
  const shake = (headers) => ask(gateway, "/up/", { headers: { ...HANDSHAKE, ...headers } });
  t.has(await shake({ "sec-websocket-version": "8" }), { status: 426 });
  t.has(await shake({ "sec-websocket-key": "short" }), { status: 400 });
  t.has(await shake({ origin: "https://other.example" }), { status: 403 });
  t.strictSame(upstream.seen, []);
  for (const [origin, cookie] of [
    [gateway.url, "a=1"],
    ["https://app.example", undefined],
  ]) {
    await connect(t, gateway, "/up/", { origin, headers: { cookie: "a=1" } });
    t.equal((await upstream.next()).request.headers.cookie, cookie, origin);
  }
});

t.test("any other answer is passed on, and a failure is a call's", async (t) => {
  const { gateway, upstream, causes } = await setUp(t, { keys: "timeout_ms = 1000\ncircuit_breaker = false" });
  const lasting = await connect(t, gateway, "/up/");
  await upstream.next();
  async function answered(answer) {
    const connecting = connect(t, gateway, "/up/raw");
    const far = await upstream.next();
    answer(far);
    return { ...(await connecting), far };
  }
  const refusal = "HTTP/1.1 403 No\r\nx-why: banned\r\ncontent-length: 7\r\n\r\nNot you";
  t.has(await answered((far) => far.write(refusal)), { status: 403, headers: { "x-why": "banned" }, body: "Not you" });
  const streamed = await answered(async (far) => {
    far.write("HTTP/1.1 200 OK\r\n\r\nin ");
    await delay(50);
    far.socket.end("parts");
  });
  t.has(streamed, { status: 200, body: "in parts" });
  t.equal((await answered((far) => far.socket.destroy())).status, 502);
  const other = await answered((far) => far.write(switching(far.request, "h2c")));
  t.equal(other.status, 502, "no other protocol is passed through");
  const silent = await answered(() => undefined);
  t.equal(silent.status, 504);
  await until(() => other.far.hasEnded && silent.far.hasEnded);
  t.equal(await lasting.ask("still"), "still", "an open tunnel has no timeout");
  lasting.ws.close();
  t.strictSame(await causes(), { client: 1 }, "a handshake that fails counts as no close");
});

t.test("handshakes meet the rate limit and the breaker, and fail over", async (t) => {
  const [upstream, dead] = [await backend(t), `http://127.0.0.1:${await freePort()}`];
  const gateway = await serve(t, {
    "mik.toml": `[upstreams]
      rated = { url = "${upstream.url}", rate_limit = "1/h" }
      pair.urls = ["${dead}", "${upstream.url}"]
      dead.url = "${dead}"
      ${routes(...["rated", "pair", "dead"].map((name) => ({ path: `/${name}`, upstream: name })))}`,
  });
  t.has(await connect(t, gateway, "/rated"), { status: 101, headers: { "ratelimit-remaining": "0" } });
  t.equal((await connect(t, gateway, "/rated")).status, 429);
  t.equal(await (await connect(t, gateway, "/pair")).ask("hello"), "hello");
  t.equal((await connect(t, gateway, "/dead")).status, 502);
  await t.resolves(until(async () => (await connect(t, gateway, "/dead")).body.code === "CIRCUIT_OPEN"));
});

t.test("an open tunnel holds no slot and no pooled connection", async (t) => {
  const toml = "[server]\nmax_concurrent_requests = 1";
  const { gateway } = await setUp(t, { keys: "max_concurrent = 1", toml });
  t.equal((await gateway.fetch("/up/")).status, 200, "the first takes over a connection that has been used");
  const sockets = [];
  // More than the pool has for one origin.
  while (sockets.length < 520) sockets.push(await connect(t, gateway, "/up/", { perMessageDeflate: false }));
  t.strictSame([...new Set(sockets.map(({ status }) => status))], [101]);
  t.equal((await gateway.fetch("/up/")).status, 200);
  t.equal(await sockets[0].ask("still"), "still");
});

t.test("over a limit on connections, the upstream is not dialled", async (t) => {
  // Each tunnel counts twice against the gateway's.
  const { gateway, upstream, metrics } = await setUp(t, {
    toml: "max_connections = 8\n[tenants]\nmax_connections = 1",
  });
  await createTenant(gateway, "acme");
  const first = await connect(t, gateway, "/of/acme/");
  t.match(await connect(t, gateway, "/of/acme/"), { status: 503, body: { detail: /The tenant has all/ } });
  for (let count = 0; count < 3; count++) t.equal((await connect(t, gateway, "/up/")).status, 101);
  t.match(await connect(t, gateway, "/up/"), { status: 503, body: { detail: /The gateway has all/ } });
  t.equal(upstream.seen.length, 4);
  t.equal(metrics().closes.get("connections"), 2);
  first.ws.close();
  await until(() => metrics().open.upstream === 3);
  t.equal((await connect(t, gateway, "/up/")).status, 101);
});

t.test("bytes right behind either head are not lost", async (t) => {
  const { near, far } = await (await setUp(t)).openRaw({ early: ["\x81\x82\0\0\0\0up", "\x81\x04down"] });
  await until(() => far.text && near.text);
  t.strictSame([far.text, near.text], ["\x81\x82\0\0\0\0up", "\x81\x04down"]);
});

t.test("an upstream that hangs up with its 101 is still heard", async (t) => {
  const { openRaw, causes } = await setUp(t);
  for (const last of ["", "\x88\x02\x0f\xa0"]) {
    const { near, far } = await openRaw({ answers: false });
    far.socket.end(switching(far.request) + last, "latin1");
    await until(() => near.hasEnded);
    t.strictSame([near.text.slice(0, 12), near.text.split("\r\n\r\n")[1]], ["HTTP/1.1 101", last]);
    near.socket.end();
  }
  t.strictSame(await causes(), { lost: 1, guest: 1 });
});

t.test("a client that leaves during the handshake ends the call", async (t) => {
  const { openRaw, causes } = await setUp(t);
  const { near, far } = await openRaw({ answers: false });
  near.socket.destroy();
  await until(() => far.hasEnded);
  t.strictSame(await causes(), {});
});

for (const [from, to] of [
  ["near", "far"],
  ["far", "near"],
]) {
  await t.test(`from the ${from === "near" ? "client" : "upstream"}`, async (t) => {
    await t.test("a half-close is passed on, and the other side may finish", async (t) => {
      const { openRaw, causes } = await setUp(t);
      const ends = await openRaw();
      ends[from].socket.end("\x01\x01a");
      await until(() => ends[to].hasEnded);
      ends[to].socket.end("\x01\x01b");
      await until(() => ends[from].hasEnded);
      t.strictSame([ends[to].text, ends[from].text], ["\x01\x01a", "\x01\x01b"]);
      t.strictSame(await causes(), { lost: 1 });
    });

    await t.test("a reset ends the other side, even one that never hangs up", async (t) => {
      withLimits(t, { closeMs: 100 });
      const { openRaw, causes } = await setUp(t);
      const ends = await openRaw();
      ends[from].socket.resetAndDestroy();
      await until(() => ends[to].hasEnded);
      t.strictSame(await causes(), { lost: 1 });
    });

    await t.test("no more is read than the other side takes", async (t) => {
      const ends = await (await setUp(t)).openRaw();
      const [writer, reader] = [ends[from].socket, ends[to].socket.removeAllListeners("data").pause()];
      const [chunk, total] = [Buffer.from(`\x02\x7e\x7f\x7f${"x".repeat(0x7f7f)}`), 4000];
      let [written, read] = [0, 0];
      const writing = (async () => {
        for (; written < total; written++) if (!writer.write(chunk)) await once(writer, "drain");
      })();
      for (let before = -1; written !== before; await delay(300)) before = written;
      t.ok(written < total / 2, `the writer is held up, after ${written} chunks`);
      reader.on("data", ({ length }) => (read += length)).resume();
      await writing;
      await until(() => read >= total * chunk.length);
      t.equal(read, total * chunk.length);
    });
  });
}

t.test("both sides have TCP keep-alive", { skip: !existsSync("/proc/net/tcp") }, async (t) => {
  const { near, far } = await (await setUp(t, { pingMs: 60_000 })).openRaw();
  const hex = (port) => port.toString(16).toUpperCase().padStart(4, "0");
  for (const { socket } of [near, far]) {
    // The gateway's end of it, established, with timer 2.
    const line = new RegExp(`:${hex(socket.remotePort)} \\w+:${hex(socket.localPort)} 01 \\S+ 02:`);
    await t.resolves(until(() => line.test(readFileSync("/proc/net/tcp", "latin1")), 10_000));
  }
});

t.test("both sides are told when the token expires", async (t) => {
  const { gateway, upstream, causes } = await setUp(t);
  const { token, expire } = await expiringToken(t);
  const socket = await connect(t, gateway, "/up/", { protocols: ["bearer", token] });
  expire();
  const expired = { code: 1008, reason: "The token has expired." };
  t.strictSame(await Promise.all([socket.closed, (await upstream.next()).closed]), [expired, expired]);
  t.strictSame(await causes(), { token_expired: 1 });
});

t.test("deleting a tenant closes its tunnels, each between two frames", async (t) => {
  withLimits(t, { boundaryMs: 60_000 });
  const { gateway, openRaw, metrics } = await setUp(t);
  await createTenant(gateway, "acme");
  const { near, far } = await openRaw({ path: "/of/acme/raw", early: ["", "\x81\x04ha"] });
  const [own, others] = [await connect(t, gateway, "/of/acme/"), await connect(t, gateway, "/up/")];
  await client(gateway).send("DELETE", "/tenants/acme");
  t.strictSame(await own.closed, { code: 1001, reason: "This is no longer served." });
  await until(() => far.hasEnded);
  t.has(near, { text: "\x81\x04ha", hasEnded: false });
  far.write("lf\x81\x04more");
  await until(() => near.hasEnded);
  t.equal(near.text, "\x81\x04half\x88\x1b\x03\xe9This is no longer served.");
  t.equal(await others.ask("still"), "still");
  t.equal(metrics().closes.get("gone"), 2);
});

t.test("a frame that does not end is cut, with no close frame inside it", async (t) => {
  withLimits(t, { boundaryMs: 50, closeMs: 300 });
  const { gateway, openRaw, causes } = await setUp(t);
  await createTenant(gateway, "acme");
  const { near } = await openRaw({ path: "/of/acme/raw", early: ["", "\x81\x04ha"] });
  await client(gateway).send("DELETE", "/tenants/acme");
  await until(() => near.hasEnded);
  t.equal(near.text, "\x81\x04ha");
  t.strictSame(await causes(), { gone: 1 });
});

t.test("a shutdown closes open tunnels, and one whose handshake is under way", async (t) => {
  const { gateway, upstream, openRaw, causes } = await setUp(t);
  const socket = await connect(t, gateway, "/up/");
  const { closed } = await upstream.next();
  const stuck = await openRaw({ early: ["", "\x81\x04ha"] });
  const late = await openRaw({ answers: false });
  const closing = gateway.close();
  const away = { code: 1001, reason: "The gateway is shutting down." };
  t.strictSame(await Promise.all([socket.closed, closed]), [away, away]);
  late.far.write(switching(late.far.request));
  await closing;
  await until(() => stuck.near.hasEnded && late.near.hasEnded);
  t.equal(late.near.text.split("\r\n\r\n")[1], `\x88\x1f\x03\xe9${away.reason}`);
  t.strictSame(await causes(), { shutdown: 3 });
});

t.test("a reload that replaces the upstream leaves its tunnels open", async (t) => {
  const [old, fresh] = [await backend(t), await backend(t)];
  const gateway = await serve(t, { "mik.toml": settings(old.url) });
  const socket = await connect(t, gateway, "/up/old");
  gateway.write("mik.toml", settings(fresh.url));
  await until(async () => (await ask(gateway, "/up/")).body.host === new URL(fresh.url).host);
  t.equal(await (await connect(t, gateway, "/up/new")).ask("new"), "new");
  t.equal(await socket.ask("old"), "old");
  t.strictSame([old.seen, fresh.seen], [["/old"], ["/new"]]);
});

t.test("a guest cannot upgrade, even while it serves a handshake", async (t) => {
  const upstream = await backend(t);
  const source = `
    import { socket } from "mik-sdk";
    const init = { headers: ${JSON.stringify(HANDSHAKE)} };
    export default socket({
      async onConnect(req, client, host) {
        client.send((await host.call("up", init)).body);
        client.send(await (await fetch("${upstream.url}", init)).json());
      },
    });`;
  const grant = `[scripts.asks]\nhttp_allowed = ["${new URL(upstream.url).host}"]`;
  const gateway = await serve(t, { "mik.toml": settings(upstream.url, "", grant), "scripts/asks.js": source });
  const socket = await connect(t, gateway, "/script/asks");
  for (const headers of [await socket.json(), await socket.json()]) {
    t.has(headers, { "sec-websocket-version": "13" });
    t.notOk(headers.upgrade);
  }
  t.strictSame(upstream.seen, []);
});

t.test("an upstream's server-sent events are an ordinary response", async (t) => {
  const { gateway, upstream, metrics } = await setUp(t);
  const stream = await listen(t, gateway, "/up/events", { origin: "https://other.example" });
  t.equal(await stream.next(), "data: first");
  (await upstream.next()).response.end("data: last\n\n");
  t.equal(await stream.next(), "data: last");
  await stream.ended;
  t.equal(metrics(), undefined, "and no socket");
});

t.test("with TLS on both sides", async (t) => {
  const credentials = selfSigned("localhost");
  const upstream = await backend(t, credentials);
  const cwd = project(t, {
    "mik.toml": settings(upstream.url, "", 'server = { tls_cert = "cert.pem", tls_key = "key.pem" }'),
    "cert.pem": credentials.cert,
    "key.pem": credentials.key,
  });
  // Node reads the certificates that it trusts only as it starts.
  const mik = await startMik(t, ["run", "--port", "0"], { cwd, env: { NODE_EXTRA_CA_CERTS: join(cwd, "cert.pem") } });
  const trusting = { ca: credentials.cert, checkServerIdentity: () => undefined, perMessageDeflate: false };
  async function open() {
    return [await connect(t, { url: mik.url() }, "/up/", trusting), await upstream.next()];
  }

  const [socket, far] = await open();
  t.equal(far.request.headers["x-forwarded-proto"], "https");
  const large = randomBytes(5_000_000);
  t.ok(large.equals(await socket.ask(large)));
  const [leaving, left] = await open();
  leaving.ws.terminate();
  t.equal((await left.closed).code, 1006);
  const [dropped, dropping] = await open();
  dropping.ws.terminate();
  t.equal((await dropped.closed).code, 1006);
  mik.child.kill("SIGTERM");
  t.match(await Promise.all([socket.closed, far.closed]), [{ code: 1001 }, { code: 1001 }]);
});
