/** Who may connect, and what becomes of requests that only look like a socket's. */
import { once } from "node:events";
import { createConnection } from "node:net";
import t from "tap";
import { selfSigned } from "../capabilities/fetch/certificate.ts";
import { avoidMidnight } from "../support/clock.ts";
import { serve } from "../support/gateway.ts";
import { ADMIN_TOKEN, createTenant } from "../support/tenants.ts";
import { connect, departures, expiringToken, listen, PUPPET, sign, withAuth } from "./support.ts";

const teller = (options = "") => `import { socket } from "mik-sdk";
  export default socket({
    ${options}
    onConnect({ headers, params, path }, client) {
      console.log("connected");
      client.send({ user: client.user?.id, headers, params, path });
    },
    onMessage: (message, client) => client.send(client.user?.id ?? "nobody"),
    onDisconnect: (client, host, { code, reason }) => console.log(["gone", client.user?.id, code, reason].join(" ")),
  });`;

const HANDSHAKE = {
  connection: "Upgrade",
  upgrade: "websocket",
  "sec-websocket-version": "13",
  "sec-websocket-key": Buffer.alloc(16).toString("base64"),
};

function head(line, headers) {
  const lines = Object.entries({ host: "localhost", ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${line} HTTP/1.1\r\n${lines.join("")}\r\n`;
}

/** Writes `bytes` at once, and gives what has come back when that matches `enough`, or the connection has closed. */
async function exchange(gateway, bytes, enough) {
  const socket = createConnection(Number(new URL(gateway.url).port), "127.0.0.1");
  let text = "";
  socket.on("error", () => undefined).write(bytes, "latin1");
  socket.on("data", (chunk) => {
    text += chunk.toString("latin1");
    if (enough?.test(text)) socket.destroy();
  });
  await new Promise((resolve) => socket.on("close", resolve));
  return text;
}

await t.test("tokens", async (t) => {
  const toml = 'cookie = "session"\n[scripts.listed]\nscopes = ["chat"]\n[sockets]\nping_ms = 100';
  const gateway = await serve(
    t,
    {
      ...withAuth(toml),
      "scripts/open.ts": teller(),
      "scripts/listed.ts": teller(),
      "scripts/declared.ts": teller('scopes: ["chat"],'),
    },
    { adminToken: ADMIN_TOKEN },
  );
  const token = await sign({ scope: "chat" });

  for (const path of ["/script/listed", "/script/declared"]) {
    await t.test(`the scopes of ${path}`, async (t) => {
      const ways = [
        { protocols: ["bearer", token] },
        { headers: { authorization: `Bearer ${token}` } },
        { headers: { cookie: `session=${token}` }, origin: gateway.url },
      ];
      for (const options of ways) {
        const socket = await connect(t, gateway, path, options);
        t.match(await socket.json(), { user: "ada" });
        t.equal(await socket.ask("who"), "ada");
      }
      t.match(await connect(t, gateway, path), { status: 401, headers: { "www-authenticate": "Bearer" } });
      t.match(await connect(t, gateway, path, { protocols: ["bearer", await sign()] }), { status: 403 });
      const expired = await sign({ scope: "chat", exp: 1 });
      const refusal = await connect(t, gateway, path, { protocols: ["bearer", expired] });
      t.match(refusal, { status: 401, body: { detail: "The token has expired." } });
      t.equal((await listen(t, gateway, path)).status, 401);
      t.match(await (await listen(t, gateway, path, { cookie: `session=${token}` })).next(), /"user":"ada"/);
    });
  }

  await t.test("a token in the subprotocol is never sent back, and no tenant sees it", async (t) => {
    const own = await connect(t, gateway, "/script/open", { protocols: ["bearer", token] });
    t.equal(own.ws.protocol, "bearer");
    t.match(await own.json(), { headers: { authorization: `Bearer ${token}`, "sec-websocket-protocol": undefined } });
    const tenant = await createTenant(gateway, "acme");
    await tenant.deploy("open", teller());
    const theirs = await connect(t, gateway, "/tenant/acme/script/open", { protocols: ["bearer", token, "chat.v1"] });
    t.equal(theirs.ws.protocol, "chat.v1");
    const told = await theirs.next();
    t.match(JSON.parse(told), { user: "ada", headers: { "sec-websocket-protocol": "chat.v1" } });
    await tenant.deploy("plain", "export default (req) => req.headers");
    const proxied = await tenant.run("plain", { headers: { "sec-websocket-protocol": `chat.v1, bearer, ${token}` } });
    t.equal(proxied.body["sec-websocket-protocol"], "chat.v1", "nor behind a proxy that has dropped Upgrade");
    t.notMatch(told + JSON.stringify(gateway.logs), token);
  });

  await t.test("a connection ends when its token expires", async (t) => {
    const { token: brief, expire } = await expiringToken(t, { sub: "brief" });
    const lasting = await connect(t, gateway, "/script/open", { protocols: ["bearer", token] });
    const socket = await connect(t, gateway, "/script/open", { protocols: ["bearer", brief] });
    const stream = await listen(t, gateway, "/script/open", { authorization: `Bearer ${brief}` });
    expire();
    t.strictSame(await socket.closed, { code: 1008, reason: "The token has expired." });
    t.equal((await stream.take(2))[1], 'event: close\ndata: {"code":1008,"reason":"The token has expired."}');
    t.strictSame(await departures(gateway, 2, "gone brief"), Array(2).fill("gone brief 1008 The token has expired."));
    await lasting.next();
    t.equal(await lasting.ask("who"), "ada");
  });
});

await t.test("origins", async (t) => {
  const [token, FRIEND] = [await sign(), "https://app.example.com"];
  const cookie = `session=${token}`;
  const serveWith = (toml) =>
    serve(t, {
      ...withAuth(`cookie = "session"\n${toml}`),
      "scripts/open.ts": teller(),
      "scripts/plain.js": "export default () => 1",
    });
  const visit = (gateway, origin, headers) =>
    connect(t, gateway, "/script/open", { origin, headers: { cookie, ...headers } });

  const closed = await serveWith("");
  for (const origin of [FRIEND, "null", "http://127.0.0.1:1", "nonsense"]) {
    t.match(await visit(closed, origin), { status: 403, body: { detail: /\[cors\]/ } }, origin);
    t.equal((await listen(t, closed, "/script/open", { origin })).status, 403);
  }
  t.equal((await visit(closed, FRIEND, { "x-forwarded-host": "app.example.com" })).status, 403, "no proxy is trusted");
  t.notOk(closed.logs.some(({ msg }) => msg === "connected"));
  t.match(await (await visit(closed, closed.url)).json(), { user: "ada" });
  t.equal((await listen(t, closed, "/script/plain", { origin: FRIEND })).status, 200, "other scripts are as they were");

  const proxied = await serveWith('[server]\ntrusted_proxies = ["127.0.0.1"]');
  t.match(await (await visit(proxied, FRIEND, { "x-forwarded-host": "app.example.com" })).json(), { user: "ada" });

  const trusting = await serveWith(`[cors]\norigins = ["${FRIEND}"]\ncredentials = true`);
  t.match(await (await visit(trusting, FRIEND)).json(), { user: "ada", headers: { cookie } });
  t.equal((await visit(trusting, "https://other.example.com")).status, 403);

  const open = await serveWith('[cors]\norigins = ["*"]');
  t.match(await (await visit(open, FRIEND)).json(), { user: undefined, headers: { cookie: undefined } });
});

await t.test("rates count connections and messages", async (t) => {
  const toml = `[scripts.puppet]\nrate_limit = "3/hour"
    [tenants]\nquota = "3/day"
    [[routes]]\npath = "/t/{tenant}/live"\nscript = "open"`;
  const files = { "mik.toml": toml, "scripts/puppet.ts": PUPPET, "scripts/open.ts": teller() };
  const gateway = await serve(t, files, { adminToken: ADMIN_TOKEN });
  await (await createTenant(gateway, "acme")).deploy("puppet", PUPPET);
  await createTenant(gateway, "routed");

  await avoidMidnight();
  const places = {
    "/script/puppet": "RATE_LIMITED",
    "/tenant/acme/script/puppet": "QUOTA_EXCEEDED",
    "/t/routed/live": "QUOTA_EXCEEDED",
  };
  for (const [index, [path, code]] of Object.entries(places).entries()) {
    const socket = await connect(t, gateway, path);
    t.equal(socket.headers["ratelimit-remaining"], "2");
    if (path.startsWith("/t/")) t.match(await socket.json(), { params: { tenant: "routed" } });
    for (const _ of [1, 2]) t.notMatch(await socket.ask("hi"), /429/);
    t.match(JSON.parse(await socket.ask("hi")), { status: 429, code, instance: path });
    t.match(await connect(t, gateway, path), { status: 429, body: { code } });
    socket.ws.close();
    t.equal((await departures(gateway, index + 1)).length, index + 1, "onDisconnect runs all the same");
  }
});

await t.test("HTTP around the handshake", async (t) => {
  const gateway = await serve(t, {
    "mik.toml": "[scripts.hidden]\npublic = false",
    "scripts/puppet.ts": PUPPET,
    "scripts/hidden.ts": PUPPET,
    "scripts/body.js": "export default (req) => ({ got: req.body })",
    "scripts/long.js": `export default () => new Response((async function* () {
      for (let n = 0; n < 64; n++) yield "x".repeat(65536); yield "the end"; })())`,
    "scripts/caller.js": 'export default async (req, host) => ({ got: (await host.call("script:puppet")).status })',
  });

  t.match(
    await connect(t, gateway, "/script/body"),
    { status: 200, body: { got: null } },
    "a script that is no socket",
  );
  t.equal((await connect(t, gateway, "/script/long")).body.length, 64 * 65536 + 7, "and one that streams");
  t.match(await connect(t, gateway, "/script/caller"), { body: { got: 426 } }, "a callee does not get the connection");
  for (const path of ["/script/hidden", "/script/none", "/nowhere"])
    t.equal((await connect(t, gateway, path)).status, 404);

  const json = { "content-type": "application/json", "content-length": 3 };
  for (const offer of [{ connection: "Upgrade, HTTP2-Settings", upgrade: "h2c", "http2-settings": "" }, HANDSHAKE]) {
    const post = `${head("POST /script/body", { ...offer, ...json })}[1]`;
    t.match(await exchange(gateway, post, /\[1\]/), /200 OK.*"got":\[1\]/s, `a POST that offers ${offer.upgrade}`);
  }

  const flawed = [
    [{ "sec-websocket-version": "8" }, /426 .*sec-websocket-version: 13/s],
    [{ "sec-websocket-key": "short" }, /400 .*16 bytes in base64/s],
    [{ "sec-websocket-protocol": "a, a" }, /400 .*distinct names/s],
    [{ "sec-websocket-protocol": "a b" }, /400 .*distinct names/s],
  ];
  for (const [headers, answer] of flawed)
    t.match(await exchange(gateway, head("GET /script/puppet", { ...HANDSHAKE, ...headers })), answer);

  const handshake = head("GET /script/puppet", HANDSHAKE);
  const hasty = await exchange(gateway, `${handshake}\x81\x85\0\0\0\0early`, /early/);
  t.match(hasty, /^HTTP\/1.1 101 .*\x81.early$/s, "a message right behind the handshake");
  const closeCodeAfter = async (frame) =>
    Buffer.from((await exchange(gateway, handshake + frame)).slice(-2), "latin1").readUInt16BE();
  t.equal(await closeCodeAfter("\x81\x82\0\0\0\0\xff\xfe"), 1007, "text that is not UTF-8");
  t.equal(await closeCodeAfter("\x81\x02hi"), 1002, "a frame without a mask");
  t.strictSame((await departures(gateway, 3)).sort(), ["gone 1002", "gone 1006", "gone 1007"]);
  t.notMatch(await exchange(gateway, head("GET /script/body") + handshake), /101/, "a pipelined handshake");
  t.equal(await (await connect(t, gateway, "/script/puppet")).ask("still"), "still");
});

await t.test("over TLS", async (t) => {
  const { cert, key } = selfSigned("localhost");
  const toml = '[server]\ntls_cert = "cert.pem"\ntls_key = "key.pem"';
  const gateway = await serve(t, { "mik.toml": toml, "cert.pem": cert, "key.pem": key, "scripts/puppet.ts": PUPPET });
  const socket = await connect(t, gateway, "/script/puppet", { ca: cert, servername: "localhost" });
  t.equal(await socket.ask("secret"), "secret");
  const fromPage = (origin) => connect(t, gateway, "/script/puppet", { ca: cert, servername: "localhost", origin });
  t.equal((await fromPage(gateway.url)).status, 101);
  t.equal((await fromPage(gateway.url.replace("https", "http"))).status, 403, "the same host by plain HTTP is foreign");
  socket.ws.ping();
  await once(socket.ws, "pong");
  await gateway.close();
  t.match(await socket.closed, { code: 1001 });
});
