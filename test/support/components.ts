/** Components built from test/fixtures. Each is built once and kept between runs. */
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { cached, ROOT } from "./gateway.ts";

const FIXTURES = join(ROOT, "test", "fixtures");
const WASI_WIT = join(ROOT, "node_modules/@bytecodealliance/jco/lib/wit/builtin/0.2.12");

const PROXY_WORLD = "package test:fixture; world fixture { include wasi:http/proxy@0.2.12; }";

export function readFixture(path) {
  return readFileSync(join(FIXTURES, path), "utf8");
}

/** Calls `build` with a WIT folder that holds `world`, and WASI and the gateway's own interfaces as dependencies. */
export async function withWit(world, build) {
  const dir = mkdtempSync(join(tmpdir(), "mik-wit-"));
  try {
    cpSync(WASI_WIT, join(dir, "deps"), { recursive: true });
    cpSync(join(ROOT, "wit/deps/core"), join(dir, "deps/core"), { recursive: true });
    writeFileSync(join(dir, "world.wit"), world);
    return await build(dir);
  } finally {
    rmSync(dir, { recursive: true });
  }
}

/** A core module or a component, from the text format. */
export function assemble(wat) {
  return cached("wasm", [wat], async () => (await import("@bytecodealliance/jco")).parse(wat));
}

/** Wraps a core module, given as text, in a component of `world`. */
export function watComponent(wat, world = PROXY_WORLD) {
  return cached("wat", [wat, world], async () => {
    const { parse, componentEmbed, componentNew } = await import("@bytecodealliance/jco");
    const binary = await parse(wat);
    return componentNew(await withWit(world, (witPath) => componentEmbed({ binary, witPath })), []);
  });
}

/** A `wasi:http` component of a few kilobytes that answers every request with "Hello, world!\n". */
export function helloComponent() {
  return watComponent(readFixture("wat/hello.wat"));
}

/** A `wasi:http` component with many routes. They are listed in test/fixtures/wasi/main.js. */
export function routesComponent() {
  const dir = join(FIXTURES, "wasi");
  const sources = readdirSync(dir).map((name) => readFixture(`wasi/${name}`));
  return cached("routes", sources, async () => {
    const { componentize } = await import("componentize-qjs");
    const entry = { jsSource: readFixture("wasi/main.js"), jsPath: join(dir, "main.js"), moduleRoot: dir };
    const world = readFixture("wasi/world.wit");
    return (await withWit(world, (witPath) => componentize({ ...entry, witPath, sync: true }))).component;
  });
}

/** Middleware around the hello component, joined as `wac plug` would join them. */
export async function composedComponent() {
  const { print } = await import("@bytecodealliance/jco");
  const world =
    "package test:fixture; world fixture { include wasi:http/proxy@0.2.12; import wasi:http/incoming-handler@0.2.12; }";
  const inner = await print(await helloComponent());
  const outer = await print(await watComponent(readFixture("wat/middleware.wat"), world));
  const firstModule = inner.indexOf("(core module");
  const hostImports = [...inner.slice(0, firstModule).matchAll(/\(import "([^"]+)" \(instance (\S+)/g)];
  const withHost = hostImports.map(([, name, id]) => `(with "${name}" (instance ${id}))`).join(" ");
  const handler = "wasi:http/incoming-handler@0.2.12";
  return assemble(`${inner.slice(0, firstModule)}
    ${inner.replace("(component", "(component $inner")}
    ${outer.replace("(component", "(component $outer")}
    (instance $in (instantiate $inner ${withHost}))
    (instance $out (instantiate $outer ${withHost} (with "${handler}" (instance $in "${handler}"))))
    (export "${handler}" (instance $out "${handler}")))`);
}
