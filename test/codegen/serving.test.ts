import { readFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import t from "tap";
import { connect } from "../sockets/support.ts";
import { settingsFor } from "../support/backends.ts";
import { project, serveProject, until } from "../support/gateway.ts";
import { client } from "../support/tenants.ts";
import { codegen } from "./support.ts";

const handler = (code) => `import { created, guard, notFound, unauthorized } from "mik-sdk";
  export const handler = async (req, state) => { ${code} };`;

const HANDLERS = {
  "handlers/api/Echo": `
    if (req.queryParams.give) return JSON.parse(req.queryParams.give);
    return { data: { ...req.body, json: { isDate: req.body.at instanceof Date, sent: req.body.json }, secret: 1 } };`,
  "handlers/api/CreateUser": `
    const { name } = req.body;
    const user = { ...req.body, id: 7 };
    state.triggerEvent("Welcomed", { name: "by hand: " + name });
    if (name === "throws") throw new Error("on purpose");
    guard(name !== "taken", 409);
    if (name === "misfit") state.setPayload("UserCreated", { id: "x" });
    if (name === "undeclared") state.setPayload("Welcomed", { name });
    if (name === "partial") return { data: { id: 7, name, createdAt: new Date(), posts: [{ id: 1, authorId: 7 }] } };
    state.setPayload("Audited", name === "large" ? "x".repeat(300_000) : "set for " + name);
    return name === "created" ? created("/users/7", user) : { data: { ...user, ...(name === "bad" && { id: "x" }) } };`,
  "handlers/api/GetUser": `
    if (req.id === "null") return { data: null };
    return req.id === "0" ? notFound() : { data: { status: 418, req, env: state.host.env } };`,
  "handlers/api/GetMe": "return { data: `${state.locals.who} ${req.queryParams.name}` };",
  "middlewares/auth": `
    const who = state.request.header("x-who");
    if (who === "false") return false;
    if (who === "almost") return { status: 401, error: "no response has this member" };
    if (!who) return unauthorized();
    state.locals.who = who;`,
  "middlewares/add_name": "req.queryParams.name = state.locals.who.toUpperCase();",
  "handlers/events/flaky": `
    const attempt = await state.host.kv.incr(req.payload.name);
    await state.host.step("same name " + attempt, () => "flaky's");
    state.logger.info("flaky", { who: req.payload.name, attempt, year: req.payload.createdAt.getFullYear() });
    if (req.payload.name === "retried" && attempt === 1) throw new Error("not yet");
    req.payload.name = "changed";`,
  "handlers/events/steady": `
    await state.host.step("same name 1", () => state.logger.warning("steady", { who: req.payload.name }));
    state.setPayload("Welcomed", { name: "chained: " + req.payload.name });`,
  "handlers/events/record": 'await state.host.sleep("a moment", 1); state.logger.info("record", req);',
  "handlers/cron/Sweep": `
    state.triggerEvent("Welcomed", { name: "once", at: Math.random() });
    state.triggerEvent("Nowhere", 1);
    await state.host.step("first", () => state.triggerEvent("Welcomed", { name: "from a step" }));
    await state.host.sleep("a replay", 300);
    return { data: "swept" };`,
  "handlers/websockets/greet":
    "return { data: { hello: state.locals.who, room: req.tenant, query: req.queryParams } };",
  "handlers/websockets/say": `
    state.locals.count = (state.locals.count ?? 0) + 1;
    if (req.body.text === "audit") state.setPayload("Audited", "from a socket");
    if (req.body.text !== "hush") return { data: { said: req.body, count: state.locals.count } };`,
  "handlers/websockets/leave": "return { data: { left: state.locals.who } };",
};

await t.test("a generated project", async (t) => {
  const toml = '[codegen]\nenv = { FROM = "codegen" }\n[events.UserCreated]\nbackoff_ms = 10';
  const dir = project(t, {
    ...settingsFor(undefined, toml),
    ...Object.fromEntries(Object.entries(HANDLERS).map(([path, code]) => [`src/${path}.js`, handler(code)])),
    "schema/shop.ro": readFileSync(new URL("shop.ro", import.meta.url)),
    "scripts/own.ts": 'export default () => "mine";',
  });
  await codegen(dir);
  const gateway = await serveProject(t, dir);
  const admin = client(gateway);

  async function send(method, path, body = undefined, headers = {}) {
    const response = await gateway.fetch(path, {
      method,
      body: JSON.stringify(body),
      headers: { "content-type": "application/json", ...headers },
    });
    return { status: response.status, body: await response.json() };
  }
  const logged = (msg) => gateway.logs.filter((line) => line.msg === msg);
  const recorded = () => logged("record").map(({ fields }) => JSON.stringify(fields.payload));
  const hasRecorded = (payload) => until(() => recorded().includes(JSON.stringify(payload)));
  const runsOf = async (event) => (await admin.get(`/runs?event=${event}`)).body.runs;

  await t.test("bodies and responses are checked by their types", async (t) => {
    const sent = { int: 2 ** 31 - 1, at: "2030-01-31T09:00:00+01:00", json: [null], inner: null, extra: 1 };
    t.strictSame(await send("POST", "/echo", sent), {
      status: 200,
      body: {
        int: 2 ** 31 - 1,
        float: 0.5,
        at: "2030-01-31T08:00:00.000Z",
        json: { isDate: true, sent: [null] },
        tags: [],
        inner: null,
      },
    });
    const refused = await send("POST", "/echo", {
      int: 2 ** 31,
      float: "1",
      at: "2030-02-30T00:00:00Z",
      tags: [1],
      inner: {},
    });
    t.strictSame(refused.body.errors, [
      { field: "int", message: "must be at most 2147483647" },
      { field: "float", message: "must be a number" },
      { field: "at", message: "must be a time with its zone, such as 2030-01-31T08:00:00Z" },
      { field: "json", message: "field is required" },
      { field: "tags.0", message: "must be a string" },
      { field: "inner.flag", message: "field is required" },
    ]);
    for (const at of [0, "2030-01-31", "2030-01-31T08:00:00"])
      t.equal((await send("POST", "/echo", { ...sent, at })).status, 400);
    const form = await gateway.fetch("/echo", {
      method: "POST",
      body: new URLSearchParams({ ...sent, int: "5", inner: "" }),
    });
    t.match(await form.json(), { int: 5, at: "2030-01-31T08:00:00.000Z" });

    for (const [give, cause] of [
      ['{"data":{"int":1.5}}', "The response does not fit its schema: int"],
      ["null", "gave no data"],
      ['{"int":1,"json":1}', "must return { data }"],
      ['{"data":{"int":1,"json":1},"status":201}', "with no other member"],
    ]) {
      t.equal((await send("POST", `/echo?give=${give}`, sent)).status, 500, give);
      await until(() => JSON.stringify(gateway.logs).includes(cause));
    }
  });

  await t.test("routes", async (t) => {
    const req = { id: "a/b é", queryParams: { x: "2" }, body: null };
    t.strictSame(await send("GET", "/users/a%2Fb%20%C3%A9/?x=1&x=2"), {
      status: 200,
      body: { status: 418, req, env: { FROM: "codegen" } },
    });
    t.strictSame(await send("GET", "/users/null"), { status: 200, body: null });
    t.equal((await send("GET", "/users/0")).status, 404);
    t.equal((await send("DELETE", "/users/1")).status, 405);
    t.equal((await send("GET", "/script/api-GetUser/users/1")).status, 404);
    t.equal((await send("POST", "/script/event-Audited")).status, 404);
    t.strictSame(await send("GET", "/script/own"), { status: 200, body: "mine" });
  });

  await t.test("middleware runs in order, and only passes a request on purpose", async (t) => {
    t.strictSame(await send("GET", "/users/me", undefined, { "x-who": "ann" }), { status: 200, body: "ann ANN" });
    t.equal((await send("GET", "/users/me")).status, 401);
    for (const who of ["false", "almost"]) {
      const headers = { "x-who": who };
      t.equal((await send("GET", "/users/me", undefined, headers)).status, 500);
      t.equal((await connect(t, gateway, "/rooms/a", { headers })).status, 500);
    }
    t.match(await send("PUT", "/orgs/nobody/teams/a"), {
      status: 501,
      body: { detail: "unwritten is not implemented yet" },
    });
  });

  await t.test("a call that fails triggers nothing", async (t) => {
    for (const [name, status] of Object.entries({
      throws: 500,
      misfit: 500,
      undeclared: 500,
      bad: 500,
      large: 500,
      taken: 409,
    })) {
      t.equal((await send("POST", "/users", { name })).status, status, name);
    }
    t.match(JSON.stringify(gateway.logs), /UserCreated cannot be triggered. Its payload does not fit: payload.id/);
    t.match(JSON.stringify(gateway.logs), /Welcomed.{2} is not among this declaration's triggers/);
    t.strictSame([...(await runsOf("UserCreated")), ...(await runsOf("Audited"))], []);
    t.match(
      await runsOf("Welcomed"),
      { length: 1, 0: { input: { name: "by hand: taken" } } },
      "but a refusal's own event",
    );
  });

  await t.test("triggers start events, whose chains go on once", async (t) => {
    const posts = [{ id: 1, authorId: 7, author: { id: 7, name: "x", createdAt: "2020-01-01T00:00:00Z" } }];
    const { body } = await send("POST", "/users", { name: "retried", createdAt: "2020-06-01T00:00:00Z", posts });
    t.match(body, { id: 7, posts: [{ draft: true, author: { name: "x" } }] });
    await Promise.all(
      [{ name: "chained: retried" }, { name: "by hand: retried" }, "set for retried", body].map(hasRecorded),
    );
    const order = gateway.logs
      .filter(({ fields }) => fields?.who === "retried")
      .map(({ msg, fields }) => [msg, fields.attempt, fields.year]);
    t.same(order, [
      ["flaky", 1, 2020],
      ["steady", undefined, undefined],
      ["flaky", 2, 2020],
    ]);
    t.equal((await runsOf("Welcomed")).filter(({ input }) => input.name === "chained: retried").length, 1);

    const partial = await send("POST", "/users", { name: "partial", posts: [{ authorId: 7 }] });
    t.strictSame(partial.body.posts, [{ id: 1, authorId: 7 }], "a response gets no column's default");

    t.equal((await send("POST", "/users", { name: "created" })).status, 201);
    await hasRecorded({ name: "chained: created" });
  });

  await t.test("a schedule runs its handler and its triggers", async (t) => {
    await admin.send("POST", "/schedules/Sweep/fire");
    await hasRecorded("swept");
    const names = (await runsOf("Welcomed")).map(({ input }) => input.name).filter((name) => !name.includes(":"));
    t.strictSame(names, ["once", "from a step"]);
    t.match(logged("The schema has no such event, so nothing handles it"), [{ fields: { event: "Nowhere" } }]);
  });

  await t.test("a socket broadcasts to the clients of its own path", async (t) => {
    t.equal((await connect(t, gateway, "/rooms/a")).status, 401);
    const join = (who, path) => connect(t, gateway, path, { headers: { "x-who": who } });
    t.equal((await join("ann", `/rooms/${"a".repeat(200)}`)).status, 414);
    const [ann, bob, eve] = [
      await join("ann", "/rooms/a%20b?x=1"),
      await join("bob", "/rooms/%61%20b/"),
      await join("eve", "/rooms/c"),
    ];
    t.strictSame(await ann.json(), { hello: "ann", room: "a b", query: { x: "1" } });
    await Promise.all([bob.next(), eve.next()]);

    t.match(JSON.parse(await ann.ask({ text: 1 })), { status: 400, errors: [{ field: "text" }] });
    ann.send({ text: "hush" });
    ann.send({ text: "audit", extra: 1 });
    for (const each of [ann, bob]) t.strictSame(await each.json(), { said: { text: "audit" }, count: 2 });
    await hasRecorded("from a socket");
    ann.ws.close();
    t.strictSame(await bob.json(), { left: "ann" });
    t.strictSame(JSON.parse(await eve.ask({ text: "alone" })), { said: { text: "alone" }, count: 1 });
    t.equal(
      (await runsOf("Audited")).filter(({ input }) => input?.said || input?.text).length,
      0,
      "no payload, no event",
    );
  });

  await t.test(
    "with no handler a socket passes messages on, and without broadcast it answers the sender",
    async (t) => {
      const [first, second] = [await connect(t, gateway, "/relay"), await connect(t, gateway, "/relay")];
      first.send("hello");
      t.equal(await second.next(), "hello");
      const [third, fourth] = [await connect(t, gateway, "/direct"), await connect(t, gateway, "/direct")];
      t.match(await third.ask("three"), '"three"');
      t.match(await fourth.ask("four"), '"four"');
    },
  );

  await t.test("the APIs are in OpenAPI", async (t) => {
    const document = await (await gateway.fetch("/_mik/openapi/platform")).json();
    t.strictSame(await new Validator().validate(document), { valid: true });
    const paths = [
      "/direct",
      "/echo",
      "/orgs/{tenant}/teams/{team}",
      "/relay",
      "/rooms/{tenant-id}",
      "/users",
      "/users/me",
      "/users/{id}",
    ];
    t.strictSame(Object.keys(document.paths).sort(), paths);
    const { requestBody, summary } = document.paths["/echo"].post;
    const sample = document.components.schemas[requestBody.content["application/json"].schema.$ref.split("/").at(-1)];
    t.equal(summary, "Echo");
    t.notMatch(JSON.stringify(document), /"default":"\d{4}-/, "now is no fixed time");
    t.strictSame(sample.required, ["int", "json"]);
    t.match(sample.properties, {
      int: { type: "integer", maximum: 2 ** 31 - 1 },
      at: { anyOf: [{ format: "date-time" }] },
    });
  });
});
