import { readFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import { resource, routes, z } from "mik-sdk/module";
import { createTestContext } from "mik-sdk/testing";
import t from "tap";
import { toOpenApi } from "#gateway/compile/openapi/from-description";
import { resourceCases } from "./cases.ts";
import board from "./fixtures/board.ts";
import { migrations, onEachDatabase } from "./support.ts";

const tables = readFileSync(new URL("fixtures/tables.sql", import.meta.url), "utf8");

onEachDatabase(t, migrations(tables), async (t, { services }) => {
  await resourceCases(t, (user) => (request, body) => {
    const [method, path] = request.split(" ");
    return board({ method, path, body }, createTestContext({ user, services }));
  });

  await t.test("at a module's root, with a column that is written but not returned", async (t) => {
    const module = routes(
      resource({
        table: "projects",
        path: "/",
        database: "db",
        schema: z.object({
          id: z.int(),
          owner: z.string(),
          name: z.string(),
          secret: z.string().transform((s) => `${s}!`),
        }),
        fields: ["id", "name"],
        writable: ["name", "secret"],
        rowFilter: { owner: async (ctx) => ctx.user?.id },
        defaultOrder: ["-name"],
        pageSize: 1,
        middleware: [async (_req, _ctx, next) => ({ ...(await next()), headers: { "x-seen": "yes" } })],
      }),
    );
    const call = (request, user = { id: "root" }) => module(request, createTestContext({ user, services }));
    await call({ method: "POST", body: { name: "r1", secret: "a" } });
    const { body, headers } = await call({ method: "POST", body: { name: "r2", secret: "b" } });
    t.strictSame([Object.keys(body), headers["x-seen"]], [["id", "name"], "yes"]);
    t.strictSame((await call({})).body.items, [body]);
    t.strictSame(await services.db.query("SELECT secret FROM projects WHERE name = 'r2'"), [{ secret: "b!" }]);
    t.equal((await call({}, null)).status, 401);
  });
});

t.test("a faulty declaration is refused", async (t) => {
  const schema = z.object({ id: z.int(), a: z.string(), limit: z.int(), doc: z.array(z.int()) });
  const parent = resource({ table: "p", schema, database: "one" });
  const faults = [
    [{ scope: [] }, /no option "scope"/],
    [{ hooks: { beforeInsert() {} } }, /no option "beforeInsert"/],
    [{ table: "a b" }, /is not a name/],
    [{ schema: z.string() }, /must be a z.object/],
    [{ schema: schema.refine(() => true) }, /cannot be refined/],
    [{ path: "/{x}" }, /no parameters/],
    [{ fields: ["a"] }, /"id" has "id"/],
    [{ fields: ["id", "b"] }, /"fields" has "b"/],
    [{ fields: ["id"], filterBy: ["a"] }, /"filterBy" has "a"/],
    [{ fields: ["id"], defaultOrder: ["-a"] }, /"defaultOrder" has "a"/],
    [{ orderBy: ["doc"] }, /"orderBy" has "doc"/],
    [{ filterBy: ["limit"] }, /lists use that name/],
    [{ writable: ["id"] }, /"writable" has "id"/],
    [{ writable: ["a"], rowFilter: { a: () => "x" } }, /"writable" has "a"/],
    [{ writable: ["a"], parent: { resource: parent, key: "a" } }, /"writable" has "a"/],
    [{ rowFilter: () => ({ a: "x" }) }, /a function for each column/],
    [{ rowFilter: { b: () => "x" } }, /"rowFilter" has "b"/],
    [{ parent }, /"parent" must be/],
    [{ parent: { resource: parent, key: "a" }, database: "two" }, /database of its parent/],
    [{ scopes: { read: [], create: [], update: [] } }, /"scopes" needs "delete" or "write"/],
    [{ verbs: ["put"] }, /"verbs" has "put"/],
    [{ pageSize: 101 }, /"maxPageSize" must be/],
  ];
  for (const [options, message] of faults) t.throws(() => resource({ table: "t", schema, ...options }), message);
});

t.test("OpenAPI", async (t) => {
  const document = JSON.parse(JSON.stringify(toOpenApi("board", board.describe())));
  t.strictSame(await new Validator().validate(structuredClone(document)), { valid: true });
  const json = (message) => message.content["application/json"].schema;
  const { get: list, post } = document.paths["/projects/{project_id}/tasks"];
  const names = list.parameters.map(({ name }) => name);
  t.ok(["project_id", "limit", "cursor", "order", "rank.gte", "title.contains"].every((name) => names.includes(name)));
  t.strictSame(json(post.requestBody).required, ["title"]);
  t.has(json(post.responses[201]).properties, {
    big: { type: ["string", "null"] },
    due: { anyOf: [{ format: "date-time" }, { type: "null" }] },
  });
  const project = document.paths["/projects/{id}"];
  t.strictSame(Object.keys(json(project.get.responses[200]).properties), ["id", "owner", "name"]);
  t.strictSame(Object.keys(json(project.patch.requestBody).properties), ["name"]);
  t.strictSame(Object.values(project.delete.security[0]), [["write"]]);
});
