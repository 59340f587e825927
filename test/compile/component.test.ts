import { readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import t from "tap";
import { createCompiler } from "#gateway/compile/component/compiler";
import { DiskCache } from "#gateway/compile/disk-cache";
import { helloComponent } from "../support/components.ts";
import { project } from "../support/gateway.ts";

function customSection(name, text) {
  return Buffer.from([0, 1 + name.length + text.length, name.length, ...Buffer.from(name + text)]);
}

const component = Buffer.concat([
  await helloComponent(),
  customSection("mik:note", "kept"),
  customSection("other", "not"),
]);
const dir = project(t, { "a.wasm": component, "copy.wasm": component });
const file = join(dir, "a.wasm");
const cacheDir = join(dir, "cache");

function compilerFor(t, folder = cacheDir) {
  const compiler = createCompiler({ cacheDir: folder });
  t.teardown(() => compiler.close());
  return compiler;
}

const first = compilerFor(t);
const [key, keyOfCopy] = await Promise.all([first.compile(file), first.compile(join(dir, "copy.wasm"))]);
const entry = join(cacheDir, "components", key);

t.test("equal files share one entry", async (t) => {
  t.equal(keyOfCopy, key);
  t.same(readdirSync(join(cacheDir, "components")), [key]);
});

t.test("loaded code can cross to a thread, with the gateway's own sections", async (t) => {
  const code = structuredClone(await first.load(key));
  t.same(code.sections, { "mik:note": "kept" });
  t.equal(code.streams, true);
  t.ok(Object.values(code.modules).every((module) => module instanceof WebAssembly.Module));
});

t.test("no part of the glue that trusts the guest is left", async (t) => {
  const { glue } = await first.load(key);
  for (const left of [/JCO_DEBUG/, /\[iface=/, /Object\.create/, /buffer\.slice/, /Decoder\.decode/, /\[T_FLAG, 0\]/]) {
    t.notMatch(glue, left);
  }
});

t.test("a second start needs no transpiler", async (t) => {
  const closed = compilerFor(t);
  await closed.close();
  t.equal(await closed.compile(file), key);
  t.equal((await closed.load(key)).streams, true);
});

t.test("a damaged entry is built again", async (t) => {
  const whole = readFileSync(entry);
  writeFileSync(entry, Buffer.from(whole).fill(0, 5000, 5010));
  const compiler = compilerFor(t);
  t.equal((await compiler.load(await compiler.compile(file))).streams, true);
  t.ok(readFileSync(entry).equals(whole));
});

t.test("a cache folder that cannot be written only costs time", async (t) => {
  const compiler = compilerFor(t, join(file, "beneath-a-file"));
  t.equal((await compiler.load(await compiler.compile(file))).streams, true);
});

t.test("a key never leads to the code of a file that has changed", async (t) => {
  const compiler = compilerFor(t);
  await compiler.compile(file);
  rmSync(entry);
  writeFileSync(file, await helloComponent());
  await t.rejects(compiler.load(key), { message: /a\.wasm: changed/ });
});

t.test("closing stops a translation", async (t) => {
  const compiler = compilerFor(t);
  const refused = t.rejects(compiler.compile(file), { message: /the gateway is stopping/ });
  await compiler.close();
  await refused;
});

t.test("what is not a readable file is named", async (t) => {
  await t.rejects(first.compile(join(dir, "missing.wasm")), { message: /missing\.wasm: cannot be read \(ENOENT\)/ });
  await t.rejects(first.compile(dir), { message: /is not a file/ });
});

t.test("the cache drops what was used longest ago", async (t) => {
  const folder = join(dir, "small");
  const cache = new DiskCache(folder, 2500);
  for (const [age, name] of ["newer", "older"].entries()) {
    await cache.write(name, Buffer.alloc(1000));
    utimesSync(join(folder, name), 100 - age, 100 - age);
  }
  await cache.read("older");
  await cache.write("third", Buffer.alloc(1000));
  t.same(readdirSync(folder), ["older", "third"]);
});
