import { readFileSync } from "node:fs";
import t from "tap";
import toml from "toml";
import { z } from "zod";
import { loadConfig } from "#gateway/config/index";
import { fileSchema } from "#gateway/config/schema";
import { tenantTable } from "#gateway/config/sections/tenants";

const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");

/** Every key below `schema` by its dotted path, with the schema of its value. */
function keysOf(schema, path: string[]): [string, z.ZodType][] {
  if (schema instanceof z.ZodObject) {
    return Object.entries(schema.shape).flatMap(([key, value]): [string, z.ZodType][] => [
      [[...path, key].join("."), value],
      ...keysOf(value, [...path, key]),
    ]);
  }
  if (schema instanceof z.ZodMap) return keysOf(schema.valueType, [...path, "<name>"]);
  const { innerType, element, in: input, out } = schema.def;
  return [innerType, element, input, out].filter(Boolean).flatMap((inner) => keysOf(inner, path));
}

const inSchema = new Map([...keysOf(fileSchema, []), ...keysOf(tenantTable, ["tenants"])]);

/** Each row of a table counts for every section that its heading names. */
const onPage = page.split(/^#+ /m).flatMap((part) => {
  const sections = [...part.split("\n")[0].matchAll(/`\[+(.+?)\]+`/g)].map(([, section]) => section);
  const rows = [...part.matchAll(/^\| `(\w+)` \| (.+?) \|/gm)];
  return sections.flatMap((section) => rows.map(([, key, cell]) => ({ path: `${section}.${key}`, cell })));
});

t.strictSame(
  onPage.map(({ path }) => path).sort(),
  [...inSchema.keys()].filter((path) => path.includes(".")).sort(),
  "the page has every key of the schema once, and no other",
);

t.test("the page states the schema's defaults", async (t) => {
  for (const { path, cell } of onPage) {
    const fallback = inSchema.get(path)?.safeParse(undefined).data;
    if (fallback === undefined || path.endsWith("circuit_breaker")) continue;
    if (path.endsWith("_rate")) t.strictSame(inSchema.get(path).parse(JSON.parse(cell.slice(1, -1))), fallback, path);
    else t.equal(cell, `\`${JSON.stringify(fallback)}\``, path);
  }
});

t.test("the page's examples load", async (t) => {
  const examples = [...page.matchAll(/```toml\n(.*?)```/gs)];
  t.not(examples.length, 0);
  for (const [, example] of examples) await t.resolves(loadConfig(toml.parse(example)));
});
