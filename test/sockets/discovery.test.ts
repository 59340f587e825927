/** What the gateway tells of a socket: OpenAPI, the list of handlers, and a tenant's catalog and types. */
import { Validator } from "@seriousme/openapi-schema-validator";
import t from "tap";
import { readScriptDescription } from "#gateway/compile/openapi/read";
import { serve } from "../support/gateway.ts";
import { buildModule } from "../support/modules.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { PUPPET } from "./support.ts";

const CHAT = `
  import { socket, z } from "mik-sdk";
  export default socket({
    summary: "Chat",
    scopes: ["chat"],
    query: z.object({ room: z.string() }),
    message: z.object({ said: z.object({ text: z.string() }).meta({ id: "Said" }) }),
  });`;

const PLAIN = `
  import { script } from "mik-sdk";
  export default script({ summary: "Plain" }, () => ({}));`;

const TOML = `
  [auth]
  secret_env = "JWT_SECRET"
  [tenants]
  cpu_ms = 2000
  [modules.talk]
  tenants = ["acme"]
  [[routes]]
  path = "/rooms/{floor}"
  script = "chat"`;

const gateway = await serve(
  t,
  {
    "mik.toml": TOML,
    ".env": `JWT_SECRET=${"s".repeat(32)}`,
    "scripts/chat.ts": CHAT,
    "scripts/puppet.ts": PUPPET,
    "scripts/plain.ts": PLAIN,
    "modules/talk.wasm": await buildModule(CHAT),
  },
  { adminToken: ADMIN_TOKEN },
);
const admin = client(gateway);
const acme = await createTenant(gateway, "acme");
await acme.deploy("chat", CHAT);
await acme.deploy("plain", PLAIN);

async function describesChat(t, address, tagsByPath) {
  const { body: document } = await admin.get(address);
  t.strictSame(await new Validator().validate(structuredClone(document)), { valid: true });
  for (const [path, tag] of Object.entries(tagsByPath)) {
    const { get, ...others } = document.paths[path];
    t.strictSame(others, {}, `${path} has only a GET`);
    t.has(get, { summary: "Chat", security: [{ bearerAuth: ["chat"] }] });
    t.has(get.parameters.at(-1), { name: "room", in: "query", required: true });
    t.strictSame(Object.keys(get.responses), ["101", "200", "400", "401", "403", "426", "default"]);
    t.strictSame(Object.keys(get.responses[200].content), ["text/event-stream"]);
    t.strictSame(get["x-mik-socket"].message.properties.said, { $ref: `#/components/schemas/${tag}.Said` });
    t.strictSame(document.components.schemas[`${tag}.Said`].required, ["text"]);
  }
  return document;
}

t.test("a socket is a valid operation at each of its URLs, as a script and as a module", async (t) => {
  const tags = { "/script/chat": "script.chat", "/rooms/{floor}": "script.chat", "/run/talk": "talk" };
  const { paths } = await describesChat(t, "/openapi/platform", tags);
  t.strictSame(paths["/script/puppet"].get["x-mik-socket"], {}, "without a schema too");
  t.notMatch(JSON.stringify(paths["/script/plain"]), "x-mik-socket");
});

t.test("and as a tenant's upload", (t) =>
  describesChat(t, "/openapi/tenant/acme", { "/tenant/acme/script/chat": "script.chat" }),
);

t.test("the list of handlers marks it", async (t) => {
  const { handlers } = (await admin.get("/handlers")).body;
  const marks = handlers.map(({ name, routes }) => [name, routes.map(({ socket }) => socket)]);
  t.strictSame(Object.fromEntries(marks), { talk: [true], chat: [true, true], puppet: [true], plain: [undefined] });
});

t.test("nothing offers it to host.call", async (t) => {
  t.strictSame((await acme.get("/catalog")).body.modules, []);
  const { body: types } = await acme.get("/types");
  t.match(types, '"script:plain"');
  t.notMatch(types, /chat|talk/i);
});

t.test("a description whose message is no schema is refused", async (t) => {
  const routes = [{ method: "GET", path: "/", socket: { message: { properties: 1 } } }];
  t.throws(() => readScriptDescription("bad", JSON.stringify({ version: 1, routes })), /socket\.message\.properties/);
});
