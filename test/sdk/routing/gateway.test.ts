import { readFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { buffer } from "node:stream/consumers";
import { SignJWT } from "jose";
import t from "tap";
import { encodeMessage } from "#sdk/http/body";
import { decodeResponse } from "#sdk/http/wire";
import { serve, until } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { runCases } from "./cases.ts";

const source = readFileSync(new URL("fixtures/kitchen.ts", import.meta.url), "utf8");
const component = await buildModule(source);

const JWT_SECRET = "a secret that is long enough for HS256";
const MB = 1024 * 1024;
const gathered = [];
let hangUps = 0;
const upstream = createServer(async (req, res) => {
  const body = await buffer(req);
  if (req.url === "/bytes") res.end(Buffer.alloc(Number(body)));
  else if (req.url === "/cut") res.write("half", () => res.destroy());
  else if (req.url === "/hang") res.on("close", () => hangUps++);
  // Nobody is answered until three have arrived, so requests made one after another would never finish.
  else if (req.url === "/gather") gathered.push(res) === 3 && gathered.map((each) => each.end("ok"));
  else {
    res.writeHead(418, { "content-type": "application/json", "set-cookie": ["a=1", "b=2"] });
    res.end(JSON.stringify({ method: req.method, key: req.headers["x-key"], body: String(body) }));
  }
});
await new Promise((resolve) => upstream.listen(0, "127.0.0.1", resolve));
t.teardown(() => upstream.close().closeAllConnections());
const host = `127.0.0.1:${upstream.address().port}`;

const gateway = await serve(t, {
  "modules/kitchen.wasm": component,
  "modules/shared.wasm": component,
  ".env": `API_KEY=s3cret-value\nJWT_SECRET=${JWT_SECRET}`,
  "mik.toml": `
    [auth]
    secret_env = "JWT_SECRET"

    [modules.kitchen]
    env = { REGION = "eu" }
    secrets = ["API_KEY"]
    http_allowed = ["${host}"]
    circuit_breaker = false
    cpu_ms = 30000

    [modules.shared]
    isolation = "shared"
    cpu_ms = 1000
  `,
});

/** Through `node:http`, which keeps repeated headers apart and leaves paths as they are. */
function send({ module = "kitchen", method = "GET", path, headers: given, body }) {
  const { headers, payload } = encodeMessage(given, body);
  const options = { method, path: `/run/${module}${path}`, headers: [["host", "test"], ...headers].flat() };
  return new Promise((resolve, reject) => {
    const sending = request(gateway.url, options, async (res) => {
      const pairs = Object.entries(res.headersDistinct).flatMap(([name, values]) => values.map((each) => [name, each]));
      resolve(decodeResponse({ status: res.statusCode, headers: pairs, payload: new Uint8Array(await buffer(res)) }));
    });
    sending.on("error", reject).end(payload);
  });
}

const logged = (response, pattern) =>
  until(() =>
    gateway.logs.find((line) => line.requestId === response.headers["x-request-id"] && pattern.test(line.msg)),
  );

runCases(t, send);

t.test("a thrown error is in the log, at the user's line, and not in the response", async (t) => {
  const response = await send({ path: "/throw" });
  t.notMatch(JSON.stringify(response), /hunter2|module\.ts/);
  const line = source.split("\n").findIndex((text) => text.includes("the line in the stack")) + 1;
  const { msg, stack } = await logged(response, /hunter2/);
  t.equal(msg, "RangeError: the password is hunter2");
  t.match(stack, new RegExp(`^ +at explode \\(modules/module.ts:${line}:\\d+\\)`));
});

t.test("the context is the gateway's, whatever the caller claims", async (t) => {
  const before = Date.now();
  const forged = { "x-mik-client-ip": "203.0.113.9", "x-mik-tenant": "acme", "x-mik-user": '{"id":"root"}' };
  const { body, headers } = await send({ path: "/ctx", headers: forged });
  const { timestamp, ...rest } = body;
  t.ok(timestamp >= before - 1 && timestamp <= Date.now() + 1);
  t.strictSame(rest, {
    requestId: headers["x-request-id"],
    clientIp: "127.0.0.1",
    ip: "127.0.0.1",
    user: null,
    tenant: null,
    state: {},
    env: { REGION: "eu" },
    secrets: { API_KEY: "s3cret-value" },
  });
  t.strictSame((await send({ module: "shared", path: "/ctx" })).body.secrets, {});
});

t.test("a route's scopes are checked against the caller's token", async (t) => {
  const as = async (scope) => {
    const claims = new SignJWT({ sub: "ada", scope }).setProtectedHeader({ alg: "HS256" }).setExpirationTime("1h");
    const token = await claims.sign(Buffer.from(JWT_SECRET));
    return send({ path: "/private", headers: { authorization: `Bearer ${token}` } });
  };
  t.equal((await as("a.read")).status, 403);
  t.has(await as("a.read b.read"), { status: 200, body: { id: "ada" } });
});

t.test("logs are structured, and hide secrets", async (t) => {
  const response = await send({ path: "/log" });
  t.has(await logged(response, /^key/), {
    level: "warn",
    msg: "key [secret] \ufffd",
    fields: { nested: { key: "[secret]" } },
  });
  t.match((await logged(response, /Unhandled/)).msg, "nobody waits");
  t.has((await logged(await send({ path: "/slow" }), /^GET/)).fields, { path: "/slow", status: 504 });
});

t.test("each request starts clean, with its own randomness and the present time", async (t) => {
  const first = (await send({ path: "/fresh" })).body;
  await until(() => Date.now() > first.now + 1);
  const second = (await send({ path: "/fresh" })).body;
  t.strictSame([first.count, second.count], [1, 1]);
  t.not(first.random, second.random);
  t.not(first.uuid, second.uuid);
  t.ok(second.now > first.now);
});

t.test("a handler that can never finish is stopped", async (t) => {
  const response = await send({ path: "/never" });
  t.equal(response.status, 500);
  t.ok(await logged(response, /nothing is left to settle/));
  t.has(await send({ module: "shared", path: "/spin" }), { status: 504, body: { code: "TIMEOUT" } });
  t.equal((await send({ module: "shared", path: "/" })).status, 200);
});

t.test("a body beyond the engine's limits is refused", async (t) => {
  const post = (type, body) => send({ method: "POST", path: "/echo", headers: { "content-type": type }, body });
  t.equal((await post("application/x-www-form-urlencoded", "a&".repeat(100_001))).status, 413);
  t.match((await post("application/json", "[".repeat(513) + "]".repeat(513))).body, {
    status: 400,
    detail: /512 deep/,
  });
});

t.test("ctx.fetch", async (t) => {
  const fetchVia = (path, options, module) =>
    send({ module, method: "POST", path: "/fetch", body: { url: `http://${host}${path}`, ...options } });
  const outcome = async (...args) => (await fetchVia(...args)).body;

  t.has(await fetchVia("/", { method: "put", headers: { "X-Key": "k" }, body: { a: 1 } }), {
    status: 418,
    headers: { "set-cookie": ["a=1", "b=2"] },
    body: { method: "PUT", key: "k", body: '{"a":1}' },
  });
  t.strictSame(await outcome("/gather", { times: 3 }), [2, 2, 2], "overlaps");
  t.strictSame(await outcome("/bytes", { method: "POST", body: "1", times: 100 }), Array(100).fill(1), "queues");
  t.strictSame(await outcome("/bytes", { method: "POST", body: 3 * MB, times: 2 }), [3 * MB, 3 * MB]);
  t.strictSame(await outcome("/bytes", { method: "POST", body: 11 * MB }), { code: "HTTP-response-body-size" });
  t.match(await outcome("/cut"), { code: /^[\w-]+$/ });
  t.strictSame(await outcome("/", {}, "shared"), { code: "HTTP-request-denied" });
  t.strictSame(await outcome("/hang", { timeoutMs: 1000 }), { code: "HTTP-response-timeout" });
  t.ok(await until(() => hangUps === 1), "and the request is cancelled");
});
