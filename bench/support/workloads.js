// Compute-bound guest code. Each workload names a core module, and given a way to instantiate it, returns a function
// that does some milliseconds of work and returns a result to compare.
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { newQuickJSWASMModuleFromVariant, newVariant, RELEASE_SYNC } from "quickjs-emscripten";

const quickJs = readFileSync(createRequire(import.meta.url).resolve("@jitl/quickjs-wasmfile-release-sync/wasm"));
const wasmTools = readFileSync(
  new URL("../vendor/wasm-tools.core.wasm", import.meta.resolve("@bytecodealliance/jco-transpile")),
);

function script(source) {
  return {
    wasm: quickJs,
    isScript: true,
    async load(instantiate) {
      const emscriptenModule = { instantiateWasm: (imports, done) => done(instantiate(imports)) };
      const engine = await newQuickJSWASMModuleFromVariant(newVariant(RELEASE_SYNC, { emscriptenModule }));
      const context = engine.newContext();
      const work = context.unwrapResult(context.evalCode(source));
      return () => context.unwrapResult(context.callFunction(work, context.undefined)).consume(context.dump);
    },
  };
}

/** Calls a function of wasm-tools, which is written in Rust, with bytes; the result is the length of its output. */
function rust(name, input) {
  return {
    wasm: wasmTools,
    load(instantiate) {
      const { exports } = instantiate({ wasi_snapshot_preview1: new Proxy({}, { get: () => () => 0 }) });
      return () => {
        const address = exports.cabi_realloc(0, 0, 1, input.length);
        new Uint8Array(exports.memory.buffer).set(input, address);
        const result = exports[`local:wasm-tools/tools#${name}`](address, input.length);
        const [failed, , length] = new Uint32Array(exports.memory.buffer, result, 3);
        if (failed & 0xff) throw new Error(`wasm-tools could not ${name} its input`);
        exports[`cabi_post_local:wasm-tools/tools#${name}`](result);
        return length;
      };
    },
  };
}

const watFunction = (_, index) =>
  `(func $f${index} (param $x i32) (result i32) (loop $again (br_if $again (i32.eqz (local.get $x))))
     (i32.add (call $f${index >> 1} (local.get $x)) (i32.const ${index})))`;

export const workloads = {
  "QuickJS, arithmetic": script(`() => {
    let sum = 0;
    for (let i = 0; i < 200000; i++) sum = (sum + i * 7) % 1000003;
    return sum;
  }`),
  "QuickJS, calls": script(`() => {
    const fibonacci = (n) => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));
    return fibonacci(24);
  }`),
  "QuickJS, objects and JSON": script(`() => {
    const rows = Array.from({ length: 2000 }, (_, id) => ({ id, name: "row " + ((id * 7919) % 2000), tags: ["a", "b"] }));
    return JSON.parse(JSON.stringify(rows)).sort((a, b) => (a.name < b.name ? -1 : 1))[100].id;
  }`),
  "QuickJS, regular expressions": script(
    `() => "write to ada@example.com today ".repeat(2000).replace(/(\\w+)@(\\w+)\\.com/g, "$2").length`,
  ),
  "QuickJS, BigInt": script(`() => (7n ** 20000n).toString().length`),
  "Rust, parsing text": rust("parse", Buffer.from(`(module ${Array.from({ length: 1500 }, watFunction).join("\n")})`)),
  "Rust, printing a binary": rust("print", quickJs),
};
