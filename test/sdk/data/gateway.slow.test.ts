import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { SignJWT } from "jose";
import t from "tap";
import { bundleModule } from "#gateway/compile/module/bundle";
import { servicesToml } from "../../capabilities/services/support.ts";
import { runExamples } from "../../support/examples.ts";
import { project, serve } from "../../support/gateway.ts";
import { buildModule } from "../../support/modules.ts";
import { postgres, unlessInstalled } from "../../support/servers.ts";
import { typeErrors } from "../../support/types.ts";
import { resourceCases } from "./cases.ts";
import { migrations } from "./support.ts";

const SECRET = "s".repeat(32);
const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), "utf8");
const board = await buildModule(fixture("board.ts"));

function sign({ id, scopes, claims }) {
  const token = new SignJWT({ ...claims, scope: scopes.join(" ") }).setProtectedHeader({ alg: "HS256" });
  return token.setSubject(id).setExpirationTime("1h").sign(Buffer.from(SECRET));
}

for (const name of ["SQLite", "PostgreSQL"]) {
  t.test(`a component on ${name}`, { skip: name === "PostgreSQL" && unlessInstalled("postgres") }, async (t) => {
    const db = name === "PostgreSQL" ? (await postgres(t)).url : undefined;
    const gateway = await serve(t, {
      "mik.toml": `${servicesToml({ db })}[auth]\nsecret_env = "JWT_SECRET"\n[modules.board]\nservices = ["db"]`,
      ".env": `JWT_SECRET=${SECRET}`,
      "modules/board.wasm": board,
      ...migrations(fixture("tables.sql")),
    });
    await resourceCases(t, (user) => async (request, body) => {
      const [method, path] = request.split(" ");
      const headers = {
        "content-type": "application/json",
        ...(user && { authorization: `Bearer ${await sign(user)}` }),
      };
      const response = await gateway.fetch(`/run/board${path}`, { method, headers, body: JSON.stringify(body) });
      const text = await response.text();
      return { status: response.status, headers: Object.fromEntries(response.headers), body: text && JSON.parse(text) };
    });
  });
}

t.test("a module has only the parts that it uses", async (t) => {
  const dir = project(t);
  async function partsOf(expression) {
    const source = `import { resource, routes, sql, z } from "mik-sdk/module"; export default routes(${expression});`;
    writeFileSync(join(dir, "a.ts"), source);
    const { sources } = JSON.parse((await bundleModule(join(dir, "a.ts"), dir)).sourceMap);
    return ["sql", "resource", "zod"].filter((part) => sources.some((path) => path.split("/").includes(part)));
  }
  t.strictSame(await partsOf('{ "GET /": () => 1 }'), []);
  t.strictSame(await partsOf('{ "GET /": () => sql.read("a") }'), ["sql"]);
  t.strictSame(await partsOf('resource({ table: "a", schema: z.object({ id: z.int() }) })'), [
    "sql",
    "resource",
    "zod",
  ]);
});

t.test("a declaration is typed from its schema", async (t) => {
  const dir = project(t, { "board.ts": fixture("board.ts"), "types.ts": fixture("types.ts") });
  t.equal(typeErrors(dir, ["board.ts", "types.ts"]), "");
});

t.test("the guide's examples run", async (t) => {
  await runExamples(t, "docs/sql.md", { ".env": `JWT_SECRET=${SECRET}` });
});
