import { existsSync, readdirSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { basename, dirname, join, relative } from "node:path";
import t from "tap";
import { pruneSchemas } from "#gateway/compile/bundling/zod";
import { bundleModule } from "#gateway/compile/module/bundle";
import { buildModules, listModuleSources } from "#gateway/compile/module/index";
import { readSections } from "#gateway/compile/module/sections";
import { helloComponent } from "../support/components.ts";
import { project, ROOT } from "../support/gateway.ts";

const IMPORTS = 'import { route, routes, z } from "mik-sdk/module";\n';
const EMPTY = `${IMPORTS}export default routes({});`;

const modulesOf = (t, files) =>
  join(
    realpathSync(
      project(t, Object.fromEntries(Object.entries(files).map(([name, text]) => [`modules/${name}`, text]))),
    ),
    "modules",
  );

t.test("only modules are listed", async (t) => {
  const names = [
    "a.ts",
    "b/index.ts",
    "a.test.ts",
    "a.spec.ts",
    "a.d.ts",
    "_c.ts",
    "_d/index.ts",
    "e/other.ts",
    "f.js",
  ];
  const modulesDir = modulesOf(t, Object.fromEntries(names.map((name) => [name, ""])));
  t.strictSame(
    (await listModuleSources(modulesDir)).map(({ name }) => name),
    ["a", "b"],
  );
  await t.rejects(buildModules({ modulesDir, names: ["c"] }), /no c\.ts or c\/index\.ts .* It has a, b\./);
  t.strictSame(await buildModules({ modulesDir: join(modulesDir, "absent") }), []);
});

t.test("a module is built once, and again only when what went in has changed", async (t) => {
  const source = readFileSync(join(ROOT, "modules/orders.ts"), "utf8").replaceAll("\n", "\r\n");
  const shared = readFileSync(join(ROOT, "modules/_shop.ts"), "utf8");
  const modulesDir = modulesOf(t, {
    "orders.ts": Buffer.from(`\uFEFF${source}`, "utf16le"),
    "_shop.ts": `\uFEFF${shared}`,
    "orders.wasm": "cut",
  });
  const progress = [];
  const build = async (write) =>
    (await buildModules({ modulesDir, write, onProgress: ({ status }) => progress.push(status) }))[0];

  const { file, inputs, sizeBytes } = await build();
  t.strictSame(progress, ["building", "built"]);
  t.strictSame(
    inputs.map((input) => basename(input)),
    ["_shop.ts", "orders.ts"],
  );
  t.strictSame(readdirSync(modulesDir).sort(), ["_shop.ts", "orders.ts", "orders.wasm"]);
  t.ok(sizeBytes < 2 * 2 ** 20, `a validated module has ${sizeBytes} bytes`);
  const component = readFileSync(file);
  const sections = readSections(component);
  t.has(JSON.parse(sections["mik:openapi"]), { paths: { "/": { post: { summary: "Place an order" } } } });
  t.notMatch(sections["mik:source-map"], /"\.\.\/|"\//, "the map has no path of this machine");

  writeFileSync(join(modulesDir, "_shop.ts"), shared);
  t.equal((await build()).status, "current");
  writeFileSync(join(modulesDir, "_shop.ts"), `${shared}\nglobalThis.changed = true;`);
  t.equal((await build(false)).status, "built");
  writeFileSync(join(modulesDir, "_shop.ts"), "export const = 1;");
  t.has(await build(), { status: "failed", inputs: [join(modulesDir, "orders.ts"), join(modulesDir, "_shop.ts")] });
  t.ok(component.equals(readFileSync(file)), "neither a check nor a failure touches the component");
});

t.test("each fault is a diagnostic at its line", async (t) => {
  const faults = {
    "syntax.ts": [`${IMPORTS}const = 1;`, 2, /Expected identifier/],
    "import.ts": [
      '\nimport { rotes } from "mik-sdk/module";\nexport default rotes;',
      2,
      /No matching export .* "rotes"/,
    ],
    "node.ts": ['import fs from "node:fs";\nexport default fs;', 1, /part of Node/],
    "await.ts": [`${EMPTY}\nawait 1;`, 3, /cannot await at its top level/],
    "unexported.ts": [`${IMPORTS}routes({});`, 1, /no default export/],
    "plain.ts": ["export default {};", 1, /must be `routes/],
    "twice.ts": [`${IMPORTS}export default routes({\n"GET /": () => 1,\n"GET /": () => 2 });`, 4, /Duplicate key/],
    "conflict.ts": [
      `${IMPORTS}export default routes({\n"GET /{a}": () => 1, // "GET /{b}"\n"GET /{b}": () => 2 });`,
      4,
      /conflicts/,
    ],
    "option.ts": [`${EMPTY}\n\nroute({ scope: [] }, () => 1);`, 4, /no option "scope"/],
    "file.ts": [
      `${IMPORTS}export default routes({ "POST /": route({ body: z.file() }, () => 1) });`,
      1,
      /use `file\(\)`|File/,
    ],
    "throw.ts": [`${EMPTY}\nfunction f() {\n  null.x;\n}\nf();`, 4, /TypeError/],
    "random.ts": [`${EMPTY}\nconst key = crypto.randomUUID();`, 3, /crypto cannot be used at the top level/],
    "timer.ts": [`${EMPTY}\nsetInterval(() => {}, 1);`, 1, /timer cannot be used at the top level/],
    "recursion.ts": [`${EMPTY}\nfunction f() { f(); } f();`, 3, /stack overflow/],
    "memory.ts": [`${EMPTY}\nconst all = []; for (;;) all.push(new Uint8Array(1e7));`, 3, /out of memory/],
    "loop.ts": [`${EMPTY}\nwhile (Date.now()) try { for (;;); } catch {}`, 3, /still running after 5 s/],
    "foreign.ts": [EMPTY, 1, /foreign\.wasm was built by another tool/],
    "both.ts": [EMPTY, 1, /Both both\.ts and both\/index\.ts/],
  };
  const sources = Object.entries(faults).map(([name, [source]]) => [name, source]);
  const modulesDir = modulesOf(t, {
    ...Object.fromEntries(sources),
    "foreign.wasm": await helloComponent(),
    "both/index.ts": EMPTY,
  });

  const results = await buildModules({ modulesDir });
  t.equal(results.length, sources.length);
  for (const { name, status, file, diagnostics } of results) {
    const [, line, message] = faults[`${name}.ts`];
    const [found] = diagnostics;
    t.strictSame([status, relative(modulesDir, found.file), found.line], ["failed", `${name}.ts`, line], name);
    t.match(found.message, message);
    t.equal(existsSync(file), name === "foreign");
  }
});

t.test("pruning keeps every schema method that zod itself calls", async (t) => {
  const classic = join(dirname(createRequire(import.meta.url).resolve("zod")), "v4", "classic");
  const read = (name) => readFileSync(join(classic, name), "utf8").replace(/^\s*(\/\/|\/?\*).*/gm, "");
  const methodsOf = (source) => new Set(Array.from(source.matchAll(/^ {4}(\w+)\(.*\) \{$/gm), ([, name]) => name));
  const whole = read("schemas.js");
  const kept = methodsOf(pruneSchemas(whole, "", false));
  const dropped = [...methodsOf(whole)].filter((name) => !kept.has(name));
  t.ok(dropped.includes("cuid2") && dropped.includes("superRefine"));
  t.ok(methodsOf(pruneSchemas(whole, "a.cuid2()", false)).has("cuid2"));

  const callers = ["schemas.js", "deep-partial.js", "in-out.js", "../core/util.js", "../core/api.js"]
    .map(read)
    .join("\n");
  const calls = Array.from(callers.matchAll(/\b(?:this|inst|schema|s|item|cl)\.(\w+)\(/g), ([, name]) => name);
  t.strictSame(
    calls.filter((name) => dropped.includes(name)),
    [],
  );
});

t.test("a module has `URL` if it names that, or has a schema that needs it", async (t) => {
  async function hasUrl(expression) {
    const dir = project(t, { "a.ts": `import { z } from "mik-sdk"; export default () => ${expression};` });
    return (await bundleModule(join(dir, "a.ts"), dir)).code.includes("ERR_INVALID_URL");
  }
  const found = await Promise.all(
    ["z.string()", 'URL.parse("a")', "z.url()", "z.string().url()", "z.ipv6()"].map(hasUrl),
  );
  t.strictSame(found, [false, true, true, true, true]);
});
