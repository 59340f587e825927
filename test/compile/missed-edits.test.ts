import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { componentEmbed, componentNew, print } from "@bytecodealliance/jco";
import { build, transformSync } from "esbuild";
import t from "tap";
import { LINKED_ZOD, linkZod } from "#gateway/compile/bundling/zod";
import { adaptGlue, EDITS } from "#gateway/compile/component/translate/glue";
import { transpile } from "#gateway/compile/component/translate/translate";
import { assemble, composedComponent, helloComponent, withWit } from "../support/components.ts";
import { cached, project } from "../support/gateway.ts";

const KINDS = readFileSync(new URL("fixtures/kinds.wit", import.meta.url), "utf8");

/** A component of this world whose functions all trap. */
function stub(items, stringEncoding) {
  const world = `package test:fixture; world fixture { export mik:core/handler@0.1.0; ${items} } ${KINDS}`;
  const embed = (witPath) => componentEmbed({ dummy: true, witPath, stringEncoding });
  return cached("stub", [world, stringEncoding], async () => componentNew(await withWit(world, embed), []));
}

/** Two components with a memory each, one of which calls the other. */
async function pair(calleeEncoding, callerEncoding) {
  const callee = await print(await stub("export test:kinds/kinds;", calleeEncoding));
  const caller = await print(await stub("import test:kinds/kinds;", callerEncoding));
  return assemble(`(component
    ${callee.replace("(component", "(component $callee")} ${caller.replace("(component", "(component $caller")}
    (instance $a (instantiate $callee))
    (instance $b (instantiate $caller (with "test:kinds/kinds" (instance $a "test:kinds/kinds"))))
    (export "mik:core/handler@0.1.0" (instance $b "mik:core/handler@0.1.0")))`);
}

const BOTH_WAYS = "import test:kinds/kinds; export test:kinds/kinds;";
const CLASHING = ["start", "end", "handle", "capture-table88"].map((name) => `export test:kinds/${name};`).join(" ");
const components = {
  hello: await helloComponent(),
  middleware: await composedComponent(),
  "UTF-8": await stub(BOTH_WAYS, "utf8"),
  "UTF-16": await stub(BOTH_WAYS, "utf16"),
  "exports named like jco's helpers": await stub(`${CLASHING} export rsc-table-create-x: func();`, "utf8"),
  "UTF-8 to UTF-8": await pair("utf8", "utf8"),
  "UTF-8 to UTF-16": await pair("utf16", "utf8"),
  "task.return": await assemble(`(component
    (core module $a (memory (export "buffer") 1)) (core instance $a (instantiate $a))
    (alias core export $a "buffer" (core memory $memory))
    (core func $return (canon task.return (result string) (memory $memory)))
    (core module $b (import "" "return" (func (param i32 i32))))
    (core instance (instantiate $b (with "" (instance (export "return" (func $return)))))))`),
};
const glues = {};
for (const [name, component] of Object.entries(components)) glues[name] = (await transpile(component)).glue;

t.test("the glue of every kind of component passes", async (t) => {
  for (const [name, glue] of Object.entries(glues)) {
    const { source, isTrackable } = adaptGlue(glue);
    t.doesNotThrow(() => new Function("$host", source), name);
    t.equal(isTrackable, name !== "task.return", `whether ${name} leaves all writes to the host`);
  }
});

t.test("glue that writes to memory in a new way is served, but not tracked", async (t) => {
  for (const write of ["new DataView(memory0.buffer).setInt8(arg0, 1)", "dataView(memory0).setInt8(next(), 1)"]) {
    t.notOk(adaptGlue(glues.hello.replace("var handle1 = arg0;", `$& ${write};`)).isTrackable, write);
  }
});

/** For each edit, another way to write what it looks for. */
const REWORDINGS = {
  "working drops": ["unreachable trampoline", "no destructor"],
  "no export": ["export function", "export  function"],
  "no tracing": ["_debugLog('", "_debugLog( '"],
  "no environment": ["?.env", '?.["env"]'],
  "no task start": ["const ", "let "],
  "no task end": ["(", " ("],
  "no task results": [".buffer", '["buffer"]'],
  "host's handle tables": ["[T_FLAG, 0]", "Array.of(1 << 30, 0)"],
  "host's late handle tables": ["T_FLAG, 0", "T_FLAG,0"],
  "host's resource tables": ["new Map()", "new Map"],
  "bounded handles": ["(table, rep)", "(table,rep)"],
  "trap on unknown drop": ["(table, handle)", "(table,handle)"],
  "trap on unknown handle": ["if (", "if("],
  "no borrow marking": ["push(", "unshift("],
  "no borrow clearing": ["const rsc", "let rsc"],
  "counted numeric lists": [".buffer", "?.buffer"],
  "counted UTF-8 strings": ["utf8Decoder", "new TextDecoder()"],
  "counted UTF-16 strings": [".buffer, ", ".buffer,"],
  "counted lists": ["i++", "++i"],
  "shared views": ["DataView(", "DataView( "],
  "direct string writes": ["let buf", "const buf"],
  "direct byte writes": [" || ", " ?? "],
};

for (const [edit, [pattern]] of Object.entries(EDITS)) {
  t.test(`glue in which "${edit}" misses one place is refused`, async (t) => {
    const glue = Object.values(glues).find((text) => text.search(pattern) >= 0);
    const { index, 0: found } = [...glue.matchAll(new RegExp(pattern, "gm"))].at(-1);
    const changed = glue.slice(0, index) + found.replace(...REWORDINGS[edit]) + glue.slice(index + found.length);
    t.throws(() => adaptGlue(changed), { message: `the edit "${edit}" missed` });
  });
}

t.test("so is glue that is formatted in another way, or reads memory in a new way", async (t) => {
  t.throws(() => adaptGlue(transformSync(glues.hello, { minifyWhitespace: true }).code), /cannot be sandboxed/);
  for (const read of ["Buffer.from(memory0.buffer, arg0, 9)", "new DataView(memory0.buffer, arg0, 9)"]) {
    const changed = glues.hello.replace("var handle1 = arg0;", `$& Fields.fromList(${read});`);
    t.throws(() => adaptGlue(changed), /missed `memory0\.buffer`/, read);
  }
});

const zodDir = dirname(createRequire(import.meta.url).resolve("zod"));
const schemas = readFileSync(join(zodDir, "v4/classic/schemas.js"), "utf8");

/** Bundles a file in the place of zod's own. */
function linkSchemas(t, text) {
  const entry = join(project(t, { "v4/classic/schemas.js": text }), "v4/classic/schemas.js");
  return build({ entryPoints: [entry], write: false, logLevel: "silent", plugins: [linkZod("", false)] });
}

t.test("the pinned zod passes", (t) => t.resolves(linkSchemas(t, schemas)));

for (const [edit, from, to] of [
  ["unused methods", "    brand() {", "    brand () {"],
  ["JSON Schema", "inst._zod.processJSONSchema = ", "inst._zod.processJSONSchema=\n"],
  ["JSON Schema", "input: createStandard", '"input": createStandard'],
  ["locale", "_ensureDefaultLocale();", "_ensureDefaultLocale()"],
  ["cycles", "_ensureDefaultMemoizer();", "_ensureDefaultMemoizer(); // first"],
  ["util import", "import { util } from", "import {util} from"],
  ["util members", "core.util.", 'core["util"].'],
]) {
  t.test(`zod in which "${edit}" misses ${from} is refused`, async (t) => {
    await t.rejects(linkSchemas(t, schemas.replace(from, to)), { message: `the edit "${edit}" missed` });
  });
}

t.test("so is a zod whose file of schemas is not found", async (t) => {
  const moved = {
    name: "moved",
    setup: ({ onLoad }) => onLoad({ filter: /zod.index\.js$/ }, () => ({ contents: "" })),
  };
  const options = {
    stdin: { contents: `export * from "${LINKED_ZOD}"` },
    bundle: true,
    write: false,
    logLevel: "silent",
  };
  await t.resolves(build({ ...options, plugins: [linkZod("")] }));
  await t.rejects(build({ ...options, plugins: [linkZod(""), moved] }), /schemas\.js has moved/);
});
