import { route, routes, z } from "mik-sdk";
import t from "tap";
import { RESPONSES } from "#gateway/admin/responses";
import { withSections } from "#gateway/compile/module/sections";
import { toOpenApi } from "#gateway/compile/openapi/from-description";
import { helloComponent } from "../support/components.ts";
import { project, serve, until } from "../support/gateway.ts";
import { ADMIN_TOKEN, client, createTenant } from "../support/tenants.ts";
import { typeErrors } from "../support/types.ts";

const hello = await helloComponent();
const describing = (table) =>
  withSections(hello, { "mik:openapi": JSON.stringify(toOpenApi("", routes(table).describe())) });
const answeringAt = (path, field) =>
  describing({ [`GET ${path}`]: route({ response: z.object({ [field]: z.int() }) }, () => ({})) });

const discount = (summary) => `import { script, z } from "mik-sdk";
  console.log("loading");
  const Category = z.object({ name: z.string(), get children() { return z.array(Category); } });
  const body = z.object({
    cents: z.int().min(500).describe("Before tax. */"),
    currency: z.string().regex(/^[A-Z]{3}$/),
    email: z.email(),
    tier: z.enum(["basic", "gold"]).default("gold"),
    coupon: z.string().optional(),
    category: Category,
  });
  const response = z.object({
    percent: z.number().gt(0).max(100),
    reason: z.enum(["loyalty", "sale"]),
    stacks: z.boolean().default(true),
  });
  export default script({ summary: ${JSON.stringify(summary)}, body, response }, () => ({ percent: 9, reason: "sale" }));`;

const gateway = await serve(
  t,
  {
    ".env": `MIK_SECRETS_KEY=${"ab".repeat(32)}\nHUSH_KEY=hush-value`,
    "mik.toml": `
      modules.orders = { tenants = ["*"], public = false, env = { HUSH_ENV = "hush" }, secrets = ["HUSH_KEY"] }
      modules.prices = { tenants = ["*"] }
      modules.broken = { tenants = ["*"] }
      modules.vip = { tenants = ["globex"] }
      hooks.discount = { timeout_ms = 5000, on_error = "fail" }
      hooks.bare = { timeout_ms = 5000 }
      hooks.shaped = { timeout_ms = 5000, on_error = "fail" }
      events.order-placed = { tenants = true }
      events.hush-event = {}
      tenants.globex = { timeout_ms = 300 }`,
    "modules/orders.wasm": describing({
      "GET /{id}": route({ params: z.object({ id: z.uuid() }), response: z.object({ cents: z.int() }) }, () => ({})),
      "POST /": route(
        { summary: "Place", query: z.object({ shop: z.enum(["a&b"]) }), body: z.object({ count: z.int().min(2) }) },
        () => ({}),
      ),
    }),
    "modules/prices.wasm": answeringAt("/shared", "shared"),
    "modules/broken.wasm": "not a component",
    "modules/vip.wasm": answeringAt("/lounge", "seats"),
    "modules/hush-module.wasm": answeringAt("/hush", "hush"),
    "user-modules/acme/prices.wasm": answeringAt("/mine", "mine"),
    "scripts/discount.ts": discount("Works out\na discount"),
    "scripts/bare.ts": "export default () => ({});",
    "scripts/shaped.ts": `import { ok, script, z } from "mik-sdk";
      const contract = { body: z.object({ a: z.int() }).optional(), response: z.object({ status: z.int().min(500) }) };
      export default script(contract, () => ok({ status: 599 }));`,
    "scripts/hush-script.ts": `import { script } from "mik-sdk";
      console.log("hush is loading");
      export default script({ summary: "hush" }, () => 1);`,
  },
  { adminToken: ADMIN_TOKEN },
);
const [acme, globex] = [await createTenant(gateway, "acme"), await createTenant(gateway, "globex")];
const catalogOf = async (tenant) => (await tenant.get("/catalog")).body;
const typesOf = async (tenant) => (await tenant.get("/types")).body;
const logged = (message) => gateway.logs.filter(({ msg }) => msg === message).length;

await t.test("a tenant is shown just what it may use", async (t) => {
  await globex.deploy("hush-rival", "export default () => 1;");
  await globex.send("PUT", "/secrets/HUSH_RIVAL", "value");
  const catalog = RESPONSES["GET /tenants/{tenant}/catalog"].parse(await catalogOf(acme));
  const listed = ({ modules }) =>
    modules.map(({ name, isOwn, routes }) => [name, isOwn, routes.map(({ path }) => path)]);
  t.strictSame(listed(catalog), [
    ["broken", false, []],
    ["orders", false, ["/{id}", "/"]],
    ["prices", true, ["/mine"]],
  ]);
  t.strictSame(catalog.events, ["order-placed"]);
  t.match(catalog.hooks, [
    { name: "bare", onError: "default", bodyType: "AnyBody", responseType: "AnyBody" },
    {
      name: "discount",
      onError: "fail",
      timeoutMs: 5000,
      responseType: /\(above 0, at most 100\) \*\/\n {2}percent: /,
    },
    { name: "shaped", bodyType: /\} \| null$/ },
  ]);

  const others = await catalogOf(globex);
  t.strictSame(listed(others).slice(2), [
    ["prices", false, ["/shared"]],
    ["vip", false, ["/lounge"]],
  ]);
  t.equal(others.hooks[1].timeoutMs, 300, "the tenant's own limit is the lower");

  const shown = JSON.stringify(catalog) + (await typesOf(acme));
  t.notMatch(shown, /hush|vip|lounge|shared|\.wasm|\.ts\b|\/run\//i);
  t.notMatch(shown, gateway.dir);
  t.equal(logged("hush is loading"), 0, "a script that is no hook is not even started");
});

await t.test("only the tenant and the admin may ask", async (t) => {
  for (const path of ["/_mik/tenants/acme/catalog", "/_mik/tenants/acme/types"]) {
    const asking = (token) => gateway.fetch(path, { headers: token ? { authorization: `Bearer ${token}` } : {} });
    const answers = await Promise.all([undefined, globex.token, ADMIN_TOKEN].map(asking));
    t.strictSame(
      answers.map(({ status }) => status),
      [401, 403, 200],
    );
  }
  t.equal((await client(gateway).get("/tenants/nobody/types")).status, 404);
  t.equal((await acme.get("/types")).headers.get("content-type"), "text/plain; charset=utf-8");
  const { paths } = (await acme.get("/../../openapi/management")).body;
  t.strictSame(Object.keys(paths["/_mik/tenants/{tenant}/types"].get.responses[200].content), ["text/plain"]);
});

await t.test("each starter deploys as it is, and answers its sample input within the contract", async (t) => {
  const answers = {};
  for (const { name, starter, sampleInput } of (await catalogOf(acme)).hooks) {
    t.equal((await acme.deploy(name, starter)).status, 201, name);
    answers[name] = (await acme.send("POST", `/hooks/${name}`, JSON.stringify(sampleInput))).body;
  }
  t.strictSame(answers, {
    bare: { status: 200, body: {}, source: "tenant" },
    discount: { status: 200, body: { percent: 1, reason: "loyalty", stacks: true }, source: "tenant" },
    shaped: { status: 200, body: { status: 500 }, source: "tenant" },
  });
});

await t.test("each call to copy reaches its module", async (t) => {
  const calls = (await catalogOf(acme)).modules.flatMap(({ routes }) => routes.map(({ call }) => call));
  t.equal(calls[1], 'await host.call("orders", { method: "POST", path: "/?shop=a%26b", body: { count: 2 } })');
  await acme.deploy("calls", `export default async (req, host) => [${calls}].map(({ status }) => status);`);
  t.strictSame((await acme.run("calls")).body, [200, 200, 200]);
});

await t.test("the types check a tenant's hooks, calls and secrets", async (t) => {
  await acme.send("PUT", "/secrets/API_KEY", "hush-value");
  await acme.deploy(
    "tax",
    `import { script, z } from "mik-sdk";
    export default script({ response: z.object({ rate: z.number() }) }, () => ({ rate: 1 }));`,
  );
  await acme.send("PUT", "/scripts/tax/settings", { public: false });
  const [{ hooks, modules }, types] = [await catalogOf(acme), await typesOf(acme)];
  t.notMatch(types, "hush-value");
  const calls = modules.flatMap(({ routes }) => routes.map(({ call }) => call));
  const files = {
    ...Object.fromEntries(hooks.map(({ name, starter }) => [`${name}.ts`, starter])),
    "mik-env.d.ts": types,
    "shown.ts": `export const body: ${hooks[1].bodyType.replace("\n\ntype", ` = ${JSON.stringify(hooks[1].sampleInput)};\ntype`)}`,
    "uses.ts": `import type { Hook, Modules } from "mik-sdk";
      export const right: Hook<"discount"> = async (req, host) => {
        ${calls.join(";\n")};
        req.body.tier.length + req.body.category.children[0].children[0].name.length + host.secrets.API_KEY.length;
        (await host.call("prices", { path: "/mine" })).body.mine.toFixed();
        (await host.call("script:tax")).body.rate.toFixed();
        // @ts-expect-error it may be absent
        req.body.coupon.length;
        // @ts-expect-error not in the response
        (await host.call("orders", { path: "/1" })).body.euros;
        // @ts-expect-error not in the script's response
        (await host.call("script:tax")).body.other;
        // @ts-expect-error not one of its secrets
        host.secrets.HUSH_RIVAL;
        return { percent: 5, reason: "sale" };
      };
      // @ts-expect-error there may be no body
      export const unsure: Hook<"shaped"> = (req) => ({ status: req.body.a });
      // @ts-expect-error no such hook
      export type Missing = Hook<"hush-script">;
      // @ts-expect-error not opened to this tenant
      export const closed: keyof Modules = "vip";`,
    "wrong.ts": `import type { Hook } from "mik-sdk";
      export const wrong: Hook<"discount"> = () => ({ percent: 5, reason: "mood" });`,
  };
  const errors = typeErrors(project(t, files), Object.keys(files));
  t.strictSame(errors.match(/^\S+(?=\(\d+,\d+\): error)/gm), ["wrong.ts"], errors);
  t.match(errors, '"mood"');
});

await t.test("asking for the catalog again loads nothing, until a guest changes", async (t) => {
  const before = logged("loading");
  await Promise.all(Array.from({ length: 20 }, (_, at) => [catalogOf, typesOf][at % 2](at < 10 ? acme : globex)));
  t.equal(logged("loading"), before);

  gateway.write("scripts/discount.ts", discount("Changed"));
  await until(async () => (await catalogOf(acme)).hooks[1].summary === "Changed");
  t.match(await typesOf(acme), "/** Changed */");
  await acme.send("DELETE", "/secrets/API_KEY");
  await acme.send("DELETE", "/scripts/tax");
  t.notMatch(await typesOf(acme), /API_KEY|script:tax/);
  await client(gateway).send("PATCH", "/tenants/acme", { limits: { timeout_ms: 4000 } });
  t.match((await catalogOf(acme)).hooks[1], { timeoutMs: 4000, starter: /within 4000 ms/ });
});

await t.test("a tenant's descriptions cannot hold up the gateway, or break out of their types", async (t) => {
  const doubling = (depth) => (depth ? { type: ["object", "object"], properties: { a: doubling(depth - 1) } } : {});
  const description = (body, summary = "") => ({ version: 1, routes: [{ method: "POST", path: "/", summary, body }] });
  const posing = (said) => `import { script } from "mik-sdk";
    export default Object.assign(script(() => 1), { describe: () => (${JSON.stringify(said)}) });`;
  await globex.deploy("doubling", posing(description(doubling(40))));
  await globex.deploy("comment", posing(description({}, "*/ } } declare const out: 1; /* \u001b[2J")));

  const schemas = Object.fromEntries(
    Array.from({ length: 40 }, (_, at) => {
      const next = { $ref: `#/components/schemas/S${at + 1}` };
      return [`S${at}`, { type: "object", properties: { a: next, b: next }, required: ["a", "b"] }];
    }),
  );
  const posting = (schema) => ({ post: { requestBody: { content: { "application/json": { schema } } } } });
  const paths = {
    "/pattern": posting({ type: "string", minLength: 60, pattern: "^(.*)*(.*)*!$" }),
    "/long": posting({ type: "array", minItems: 1e9, items: { type: "string", minLength: 1e9 } }),
    "/tree": posting({ $ref: "#/components/schemas/S0" }),
  };
  gateway.write(
    "user-modules/globex/odd.openapi.json",
    JSON.stringify({ openapi: "3.1.0", paths, components: { schemas } }),
  );
  gateway.write("user-modules/globex/odd.wasm", hello);
  const odd = await until(async () => (await catalogOf(globex)).modules.find(({ name }) => name === "odd"));
  t.match(odd.routes, [{ call: /body: "textx+"/ }, { call: /"\/long" \}\)$/ }, { call: /"\/tree" \}\)$/ }]);

  const types = await typesOf(globex);
  t.match(types, /"script:doubling":\s+\| \{ method: "POST"/);
  t.match(types, "/** *\\/ } } declare const out: 1; /* [2J */");
  t.ok(types.length < 50_000);
});
