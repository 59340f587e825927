import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { writeDeclarations } from "#gateway/compile/module/index";
import { withSections } from "#gateway/compile/module/sections";
import { toOpenApi } from "#gateway/compile/openapi/from-description";
import { loadBuildConfig } from "#gateway/config/index";
import orders from "../../modules/orders.ts";
import kitchen from "../sdk/routing/fixtures/kitchen.ts";
import { helloComponent } from "../support/components.ts";
import { project } from "../support/gateway.ts";
import { typeErrors } from "../support/types.ts";

const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url));
const hello = await helloComponent();
const describing = (module) => withSections(hello, { "mik:openapi": JSON.stringify(toOpenApi("", module.describe())) });

const dir = project(t, {
  "mik.toml": '[scripts.types]\nenv = { REGION = "eu" }\nsecrets = ["API_KEY"]',
  "modules/orders.wasm": describing(orders),
  "modules/kitchen.wasm": describing(kitchen),
  "modules/pets.wasm": hello,
  "modules/pets.openapi.json": Buffer.from(`\uFEFF${fixture("pets.openapi.json")}`, "utf16le"),
  "modules/silent.wasm": hello,
  "scripts/types.ts": fixture("types.ts"),
});
const config = await loadBuildConfig(join(dir, "mik.toml"));
const file = await writeDeclarations(config);

t.test("schemas type a handler, and the declaration file types host.call", async (t) => {
  t.equal(typeErrors(dir, ["scripts/types.ts", "scripts/mik-env.d.ts"]), "");
});

t.test("a declaration file that is current is left alone", async (t) => {
  const { ino } = statSync(file);
  await writeDeclarations(config);
  t.equal(statSync(file).ino, ino);
});
