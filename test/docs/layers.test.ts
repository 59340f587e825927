import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, sep } from "node:path";
import t from "tap";
import { ROOT } from "../support/gateway.ts";

const GATEWAY = join(ROOT, "gateway");
/** Imports of types count too. */
const IMPORT = /^(?:import|export) [^;]*?from "(\.[^"]+)"|import\("(\.[^"]+)"\)/gm;

const page = readFileSync(join(ROOT, "docs/architecture.md"), "utf8");
const table = page.slice(page.indexOf("## Layout"), page.indexOf("## Capabilities"));
const layers = [...table.matchAll(/^\| (`.*?) \|/gm)].flatMap(([, cell]) => cell.match(/[\w.-]+/g));
const layerOf = (file) => file.split(sep)[0];

t.test("the architecture page lists every part of the gateway", async (t) => {
  t.same(layers.toSorted(), readdirSync(GATEWAY).sort());
});

t.test("each part imports only those listed below it", async (t) => {
  const files = readdirSync(GATEWAY, { recursive: true }).filter((file) => file.endsWith(".ts"));
  const imports = files.flatMap((file) =>
    [...readFileSync(join(GATEWAY, file), "utf8").matchAll(IMPORT)]
      .map(([, fixed, lazy]) => ({ file, imported: join(dirname(file), fixed ?? lazy) }))
      .filter(({ imported }) => layerOf(imported) !== ".."),
  );
  t.ok(imports.length > files.length);
  t.same(
    imports.filter(({ file, imported }) => layers.indexOf(layerOf(imported)) < layers.indexOf(layerOf(file))),
    [],
  );
});
