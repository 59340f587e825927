import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { SignJWT, UnsecuredJWT } from "jose";
import t from "tap";
import { KEY_SET_TIMES } from "#gateway/http/auth/key-set";
import { mik } from "../support/cli.ts";
import { project, serve, until } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { outcome } from "../support/probe.ts";

const SECRET = "a-secret-of-at-least-thirty-two-bytes";
const GUARDED = `import { script } from "mik-sdk";
  export default script({ scopes: ["read"] }, (req) => req.user);`;
const USERS = `
  import { routes, route, ok } from "mik-sdk/module";
  export default routes({
    "GET /": (req, ctx) => ok({ user: ctx.user }),
    "GET /admin": route({ scopes: ["admin"] }, () => ok({})),
  });
`;
const users = await buildModule(USERS);

const nowSecs = () => Math.floor(Date.now() / 1000);
const sign = (claims = {}, key = Buffer.from(SECRET), header = { alg: "HS256" }) =>
  new SignJWT({ sub: "ada", iss: "idp", aud: "shop", scope: "read", ...claims }).setProtectedHeader(header).sign(key);
const bearer = async (token) => ({ headers: { authorization: `Bearer ${await token}` } });
const serveWith = (t, auth, files = {}) =>
  serve(t, { "mik.toml": `[auth]\n${auth}`, "scripts/me.ts": GUARDED, ...files });
const ask = async (gateway, token, path = "/script/me") => (await gateway.fetch(path, await bearer(token))).status;

t.test("with a shared secret", async (t) => {
  const toml = `secret_env = "JWT_SECRET"
    issuer = "idp"
    audience = "shop"
    [modules.locked]
    scopes = ["read", "write"]
    [scripts.once]
    rate_limit = "1/hour"`;
  const gateway = await serveWith(t, toml, {
    ".env": `JWT_SECRET=${SECRET}`,
    "modules/users.wasm": users,
    "modules/locked.wasm": users,
    "scripts/relay.js": 'export default (req, host) => host.call(req.query.to, { headers: { "x-mik-user": "{}" } })',
    "scripts/once.js": "export default () => ({})",
  });

  t.test("the user reaches scripts and modules, also through host.call", async (t) => {
    const init = await bearer(sign({ email: "ada@example.com", name: "Adä 🙂" }));
    const user = { id: "ada", email: "ada@example.com", scopes: ["read"], claims: { name: "Adä 🙂" } };
    t.has(await (await gateway.fetch("/script/me", init)).json(), user);
    for (const path of ["/run/users/", "/script/relay?to=users"]) {
      t.has(await (await gateway.fetch(path, init)).json(), { user }, path);
    }
  });

  t.test("scopes give 401 or 403, on a module, a route or a script", async (t) => {
    for (const path of ["/run/locked/", "/script/relay?to=locked", "/run/users/admin", "/script/me"]) {
      const forged = encodeURIComponent(JSON.stringify({ id: "x", scopes: ["read", "write", "admin"] }));
      const anonymous = await gateway.fetch(path, { headers: { "x-mik-user": forged } });
      t.same([anonymous.status, anonymous.headers.get("www-authenticate")], [401, "Bearer"], path);
      const lacking = await gateway.fetch(path, await bearer(sign({ scope: "write" })));
      t.match([lacking.status, lacking.headers.get("www-authenticate")], [403, /insufficient_scope/]);
      t.equal(await ask(gateway, sign({ scope: undefined, scp: ["read", "write", "admin"] }), path), 200);
    }
  });

  t.test("a bad token makes no user, and is explained where one is needed", async (t) => {
    const [head, , signature] = (await sign()).split(".");
    const bad = [
      [new UnsecuredJWT({ sub: "ada", iss: "idp", aud: "shop", scope: "read" }).encode(), /algorithm/],
      [sign({ exp: nowSecs() - 1 }), /expired/],
      [sign({ nbf: nowSecs() + 3600 }), /nbf/],
      [sign({ aud: "other" }), /aud/],
      [sign({ iss: undefined }), /iss/],
      [sign({ sub: undefined }), /sub/],
      [sign({}, Buffer.from(`${SECRET}!`)), /not signed/],
      [`${head}.${(await sign({ sub: "eve" })).split(".")[1]}.${signature}`, /not signed/],
      ["an-api-key", /malformed/],
    ];
    for (const [token, why] of bad) {
      for (const path of ["/script/me", "/run/locked/"]) {
        const response = await gateway.fetch(path, await bearer(token));
        t.match(await response.json(), { status: 401, code: "UNAUTHORIZED", detail: why });
        t.match(response.headers.get("www-authenticate"), 'Bearer error="invalid_token"');
      }
      t.same(await (await gateway.fetch("/run/users/", await bearer(token))).json(), { user: null });
    }
    t.notMatch(JSON.stringify(gateway.logs), new RegExp(`${SECRET}|${signature}`));
  });

  t.test("a token that is remembered still expires", async (t) => {
    const exp = nowSecs() + 30;
    const token = await sign({ exp });
    t.equal(await ask(gateway, token), 200);
    t.capture(Date, "now", () => exp * 1000);
    t.equal(await ask(gateway, token), 401);
  });

  t.test("rates count each user, and a bad token by its address", async (t) => {
    const tokens = [sign(), sign({ sub: "bob" }), sign({ jti: "new" }), "bad", "worse"];
    const seen = [];
    for (const token of tokens) seen.push(await ask(gateway, token, "/script/once"));
    t.same(seen, [200, 200, 429, 200, 429]);
  });
});

t.test("a public key takes its own algorithms only", async (t) => {
  const rsa = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const pem = rsa.publicKey.export({ type: "spki", format: "pem" });
  const savedOnWindows = Buffer.from(`\ufeff${pem.replaceAll("\n", "\r\n")}`, "utf16le");
  const gateway = await serveWith(t, 'public_key = "key.pem"', { "key.pem": savedOnWindows });
  for (const alg of ["RS256", "PS384"]) t.equal(await ask(gateway, sign({}, rsa.privateKey, { alg })), 200);
  t.equal(await ask(gateway, sign({}, Buffer.from(pem))), 401, "the public key is no HMAC secret");
  const own = generateKeyPairSync("rsa", { modulusLength: 2048 });
  const header = { alg: "RS256", jwk: own.publicKey.export({ format: "jwk" }) };
  t.equal(await ask(gateway, sign({}, own.privateKey, header)), 401, "a token cannot bring its own key");

  const ed = generateKeyPairSync("ed25519");
  const indented = ed.publicKey.export({ type: "spki", format: "pem" }).replace(/^/gm, "  ");
  const inline = await serveWith(t, `public_key = """\n${indented}"""`);
  t.equal(await ask(inline, sign({}, ed.privateKey, { alg: "EdDSA" })), 200);
});

t.test("a key that cannot be used stops the start", async (t) => {
  const weak = generateKeyPairSync("rsa", { modulusLength: 1024 }).publicKey;
  await t.rejects(serveWith(t, 'public_key = "key.pem"'), /there is no file/);
  await t.rejects(serveWith(t, 'public_key = "key.pem"', { "key.pem": "text" }), /not a PEM public key/);
  await t.rejects(serveWith(t, `public_key = '${JSON.stringify(weak.export({ format: "jwk" }))}'`), /2048 bits/);
  await t.rejects(
    serveWith(t, 'secret_env = "S"', { ".env": 'S="-----BEGIN PUBLIC KEY-----"' }),
    /use auth.public_key/,
  );
});

t.test("a key set", async (t) => {
  const pairs = {
    a: generateKeyPairSync("ec", { namedCurve: "P-256" }),
    b: generateKeyPairSync("ec", { namedCurve: "P-256" }),
  };
  const issuer = { kids: ["a"], isUp: false, fetches: 0 };
  const server = createServer((_, response) => {
    issuer.fetches++;
    const keys = issuer.kids.map((kid) => ({ ...pairs[kid].publicKey.export({ format: "jwk" }), kid }));
    response.writeHead(issuer.isUp ? 200 : 500).end(JSON.stringify({ keys }));
  }).listen(0, "127.0.0.1");
  t.teardown(() => server.close());
  await once(server, "listening");
  KEY_SET_TIMES.pauseMs = 0;
  const gateway = await serveWith(t, `jwks_url = "http://127.0.0.1:${server.address().port}/keys"`);
  const askWith = (key, header = { kid: key }) =>
    ask(gateway, sign({}, pairs[key].privateKey, { alg: "ES256", ...header }));

  t.equal(await askWith("a"), 503, "that is down at the start refuses tokens");
  issuer.isUp = true;
  t.equal(await askWith("a"), 200, "until it is up");
  t.equal(await askWith("b"), 401);
  t.equal(await ask(gateway, sign({}, undefined, { alg: "HS256", kid: "a" })), 401);
  issuer.kids = ["a", "b"];
  t.equal(await askWith("b"), 200, "is fetched again for a new key");
  t.equal(await askWith("b", {}), 200, "is searched for a token that names no key");

  KEY_SET_TIMES.pauseMs = 600_000;
  const { fetches } = issuer;
  for (const kid of ["x", "y", "z"]) t.equal(await askWith("a", { kid }), 401);
  t.equal(issuer.fetches, fetches, "but not for each unknown key");

  Object.assign(KEY_SET_TIMES, { pauseMs: 0, freshMs: 0 });
  issuer.isUp = false;
  t.equal(await askWith("a"), 200, "outlasts an outage");
  Object.assign(issuer, { isUp: true, kids: ["b"] });
  t.ok(await until(async () => (await askWith("a")) === 401), "and drops a withdrawn key");
});

t.test("scopes in code, with no [auth]", async (t) => {
  const files = { "scripts/me.ts": GUARDED, "modules/users.wasm": users };
  await t.rejects(
    serve(t, files),
    /users.wasm: the scopes \["admin"\] of GET \/admin.*me.ts:2:36: .* without an \[auth\]/s,
  );

  const gateway = await serve(t, { "scripts/me.ts": "export default (req) => ({ scopes: req.user?.scopes })" });
  t.equal(await outcome(gateway.fetch("/script/me")), 200, "the mere word stops nothing");
  gateway.write("scripts/me.ts", GUARDED);
  gateway.write("modules/users.wasm", users);
  await until(() => gateway.logs.filter((line) => /Refusing every caller.*\[auth\]/.test(line.msg)).length === 2);
  for (const path of ["/script/me", "/run/users/admin"]) {
    t.equal(await ask(gateway, sign({ scope: "read admin" }), path), 401, "a reload that brings them refuses everyone");
  }
});

t.test("mik check reports them too", async (t) => {
  const cwd = project(t, { "scripts/me.ts": GUARDED, "modules/users.ts": USERS });
  const { code, stdout, stderr } = await mik(["check"], { cwd });
  t.equal(code, 1);
  t.match(stdout + stderr, /users.ts:5:36: the scopes \["admin"\].*me.ts:2:36: the scopes \["read"\]/s);
});
