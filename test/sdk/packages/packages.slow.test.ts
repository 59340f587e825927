import { createHmac } from "node:crypto";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import bcrypt from "bcryptjs";
import * as jose from "jose";
import t from "tap";
import { packScript } from "#gateway/cli/pack";
import { listen } from "../../capabilities/fetch/support.ts";
import { createTenant } from "../../support/tenants.ts";
import { KINDS, serveBoth } from "../web/support.ts";

const APP = fileURLToPath(new URL("app.ts", import.meta.url));
const issuer = await jose.generateKeyPair("RS256");
const chunk = (content) => `data: ${JSON.stringify({ choices: [{ delta: { content } }] })}\n\n`;

let streamed;
const upstream = await listen(t, async (request, response) => {
  const body = await text(request);
  const reply = (value) => response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(value));
  if (request.url === "/jwks") return reply({ keys: [await jose.exportJWK(issuer.publicKey)] });
  if (request.url === "/v1/customers") return reply({ id: "cus_1", sent: body, key: request.headers.authorization });
  if (!JSON.parse(body).stream) return reply({ choices: [{ key: request.headers.authorization }] });
  streamed = response.writeHead(200, { "content-type": "text/event-stream" });
  streamed.write(chunk("Hel"));
});

const gateway = await serveBoth(
  t,
  `export { default } from ${JSON.stringify(APP)};`,
  {
    app: `http_allowed = ["${upstream.host}"]\nenv = { UPSTREAM = "${upstream.url}" }\nservices = ["db"]\ncpu_ms = 20000`,
  },
  {
    "mik.toml": '[services.db]\nkind = "database"\n[tenants]\ncpu_ms = 20000\nmax_script_kb = 8192',
    "migrations/db/001_notes.sql": "CREATE TABLE notes (id INTEGER PRIMARY KEY, body TEXT);",
  },
);

for (const kind of KINDS) {
  const call = (path, init = {}) => gateway.call(kind, `/app${path}`, init);
  const json = async (path, init = {}) => {
    const response = await call(path, init);
    return response.ok ? response.json() : gateway.logs.filter(({ level }) => level === "error").at(-1);
  };
  const post = (path, body = "", headers = {}) => json(path, { method: "POST", body, headers });

  t.test(`hono, in a ${kind}`, async (t) => {
    const response = await call("/hono/users/%C3%A9?tag=a&tag=b");
    t.strictSame(await response.json(), { id: "é", tags: ["a", "b"] });
    t.equal(response.headers.get("access-control-allow-origin"), "*");
    const headers = { "if-none-match": response.headers.get("etag") };
    t.equal((await call("/hono/users/%C3%A9?tag=a&tag=b", { headers })).status, 304);
    const large = await call("/hono/large");
    t.strictSame([large.headers.get("content-encoding"), await large.text()], ["gzip", "large ".repeat(1000)]);
    const form = new FormData();
    form.append("name", "é");
    form.append("file", new File(["held"], "a.txt"));
    t.strictSame(await post("/hono/form", form), ["é", "a.txt", "held"]);
    const [cookie] = (await call("/hono/cookie")).headers.get("set-cookie").split(";");
    t.equal(await json("/hono/cookie", { headers: { cookie } }), "1");
    t.equal((await call("/absent")).status, 404);
  });

  t.test(`jose and bcryptjs, in a ${kind}`, async (t) => {
    const token = await new jose.SignJWT({ sub: "u1" }).setProtectedHeader({ alg: "RS256" }).sign(issuer.privateKey);
    const { signed, sealed, key, ...failure } = await post("/jose", token);
    t.strictSame(failure, {});
    t.strictSame((await jose.jwtVerify(signed, await jose.importSPKI(key, "ES256"))).payload, { sub: "u1" });
    t.strictSame((await jose.jwtDecrypt(sealed, new Uint8Array(16))).payload, { sub: "u1" });
    t.ok(bcrypt.compareSync("pass", String(Buffer.from(await (await call("/bcrypt")).text(), "base64url"))));
  });

  t.test(`luxon, in a ${kind}`, async (t) => {
    t.strictSame(await json("/luxon"), [
      "2024-03-31T12:00:00.000+02:00",
      "dimanche 31 mars, 19:00",
      "5 hours ago",
      "UTC",
    ]);
  });

  t.test(`stripe, in a ${kind}`, async (t) => {
    t.strictSame(await post("/stripe/customers"), { id: "cus_1", sent: "name=%C3%A9", key: "Bearer sk_test_1" });
    const [event, time] = ['{"object": "event", "type": "charge.succeeded"}', Math.floor(Date.now() / 1000)];
    const headers = {
      "stripe-signature": `t=${time},v1=${createHmac("sha256", "whsec_1").update(`${time}.${event}`).digest("hex")}`,
    };
    t.equal(await post("/stripe/webhook", event, headers), "charge.succeeded");
    t.equal(await post("/stripe/webhook", `${event} `, headers), "StripeSignatureVerificationError");
  });

  t.test(`openai, in a ${kind}`, async (t) => {
    t.strictSame(await json("/openai/whole"), [{ key: "Bearer sk-1" }]);
    const events = (await call("/openai/streamed")).body.pipeThrough(new TextDecoderStream()).values();
    t.equal((await events.next()).value, "data: Hel\n\n", "before the upstream has sent more");
    streamed.end(`${chunk("lo")}data: [DONE]\n\n`);
    t.strictSame([(await events.next()).value, (await events.next()).done], ["data: lo\n\n", true]);
  });

  t.test(`drizzle-orm and kysely, in a ${kind}`, async (t) => {
    t.strictSame(await post("/drizzle"), { body: "by drizzle" });
    t.strictSame(await post("/kysely"), [1, [{ body: "by kysely" }]]);
  });
}

t.test("a tenant deploys the same app", async (t) => {
  const tenant = await createTenant(gateway, "acme");
  t.match(await tenant.deploy("app", (await packScript(APP, "app")).source), { status: 201 });
  t.match((await tenant.run("app/luxon")).body, ["2024-03-31T12:00:00.000+02:00"]);
});
