import { readFileSync } from "node:fs";
import { Validator } from "@seriousme/openapi-schema-validator";
import { route, routes, z } from "mik-sdk/module";
import t from "tap";
import { mergeDocuments } from "#gateway/admin/openapi";
import { listHandlers } from "#gateway/compile/openapi/describe";
import { toOpenApi } from "#gateway/compile/openapi/from-description";
import { readOpenApi, readScriptDescription } from "#gateway/compile/openapi/read";
import { RouteTable } from "#gateway/config/routes/table";
import { describeRoutes } from "#sdk/routing/schema/description";
import kitchen from "../sdk/routing/fixtures/kitchen.ts";

const guest = (name, document, rest) => ({
  kind: "module",
  name,
  tenant: null,
  public: true,
  scopes: [],
  document,
  ...rest,
});

/** By way of text, as it travels in a component. */
const documentOf = (name, module) => readOpenApi(JSON.stringify(toOpenApi(name, module.describe())));

async function merged(t, guests) {
  const document = JSON.parse(JSON.stringify(mergeDocuments(guests)));
  const validator = new Validator();
  t.strictSame(await validator.validate(structuredClone(document)), { valid: true });
  t.equal(validator.version, "3.1");
  return document;
}

const pets = readOpenApi(readFileSync(new URL("fixtures/pets.openapi.json", import.meta.url), "utf8"));
const json = (message) => message.content["application/json"].schema;

t.test("a module's routes", async (t) => {
  const { paths, components } = await merged(t, [guest("kitchen", documentOf("kitchen", kitchen))]);
  const at = (path) => paths[`/run/kitchen${path}`];

  t.has(at("").get, { operationId: "kitchen.get", tags: ["kitchen"] });
  t.ok(at("/one").get && at("/two").get);
  t.has(at("/typed/{id}").get.parameters, [
    { name: "id", in: "path", required: true, schema: { type: "integer", minimum: 3 } },
    { name: "limit", in: "query", required: false, schema: { default: 20, maximum: 100 } },
  ]);
  t.has(at("/users/{id}").post.parameters, [{ name: "id" }], "one name for a place in a path");
  t.has(at("/files/{path}").get.parameters, [{ name: "path", "x-mik-rest": true }]);
  t.has(json(at("/people").post.requestBody), { required: ["name"], additionalProperties: false });
  t.strictSame(Object.keys(at("/people").post.responses), ["201", "400", "415", "2XX", "default"]);
  t.strictSame(Object.keys(at("/status").post.responses), ["202", "default"]);
  t.has(json(at("/filtered").get.responses[200]), { required: ["id"] });
  t.equal(at("/note").post.requestBody.required, false);
  t.has(at("/upload").post.requestBody.content["multipart/form-data"].schema.properties.photos.items, {
    format: "binary",
  });
  t.has(at("/private").get, { security: [{ bearerAuth: ["a.read", "b.read"] }], responses: { 401: {}, 403: {} } });

  const { $ref } = json(at("/tree").post.requestBody).properties.children.items;
  t.equal(components.schemas[$ref.split("/").at(-1)].properties.children.items.$ref, $ref, "a schema may recur");
});

t.test("a named schema is listed once, or twice if it takes other than it gives", async (t) => {
  const Id = z.string().meta({ id: "a/b c" });
  const Page = z.object({ size: z.int().default(1) }).meta({ id: "Page" });
  const module = routes({
    "POST /": route({ body: z.object({ Id, Page }), response: z.object({ Id, Page }) }, () => {}),
    "GET /": route({ query: Page }, () => {}),
  });
  const { components, paths } = await merged(t, [guest("m", documentOf("m", module))]);
  t.strictSame(Object.keys(components.schemas).sort(), ["Problem", "m.Page", "m.Page2", "m.a_b_c"]);
  t.has(paths["/run/m"].get.parameters, [{ name: "size" }]);
});

t.test("foreign documents and scripts are merged in, and kept apart", async (t) => {
  const contract = { body: z.object({ n: z.int() }), scopes: ["pay"], summary: "Pay" };
  const script = readScriptDescription(
    "pets",
    JSON.stringify(describeRoutes([{ method: "POST", path: "/", contract }])),
  );
  const guests = [
    guest("pets", pets, { scopes: ["pets.read"] }),
    guest("zoo", pets, { tenant: "acme" }),
    guest("pets", script, { kind: "script" }),
    guest("silent", undefined, { public: false }),
  ];
  const { paths, components } = await merged(t, guests);
  t.strictSame(Object.keys(paths), ["/run/pets/pets/{id}", "/tenant/acme/zoo/pets/{id}", "/script/pets"]);
  t.strictSame(paths["/run/pets/pets/{id}"].get.security, [{ "pets.key": [], bearerAuth: ["pets.read"] }]);
  t.equal(json(components.responses["zoo.Pet"]).$ref, "#/components/schemas/zoo.Pet");
  t.strictSame(components.schemas["zoo.Pet"].properties.age, { type: ["integer", "null"], exclusiveMinimum: 0 });
  t.has(paths["/script/pets"].post, { operationId: "script.pets.post", responses: { 200: {} } });

  t.strictSame(listHandlers(guests, new RouteTable([]), true).slice(2), [
    {
      kind: "script",
      name: "pets",
      url: "/script/pets",
      public: true,
      urls: [],
      routes: [{ method: "POST", path: "/script/pets", summary: "Pay", scopes: ["pay"] }],
    },
    { kind: "module", name: "silent", url: "/run/silent", public: false, urls: [], routes: [] },
  ]);
});

t.test("what cannot be read is refused with the reason", async (t) => {
  t.throws(() => readOpenApi('{"openapi":\n"3.1.0",}'), /not valid JSON: .* line 2/);
  t.throws(() => readOpenApi('{"swagger":"2.0"}'), /openapi: /);
  t.throws(() => readOpenApi('{"openapi":"3.1.0","paths":{"/a":{"get":[]}}}'), /paths\.\/a\.get/);
  t.throws(() => readOpenApi("[".repeat(10_000)), /nested more than/);
  t.throws(() => readScriptDescription("s", '{"version":2,"routes":[]}'), /version/);
  const hostile = { version: 1, routes: [{ method: "GET", path: "/", query: { anyOf: 1 } }] };
  t.throws(() => readScriptDescription("s", JSON.stringify(hostile)), /routes\.0\.query\.anyOf/);
});
