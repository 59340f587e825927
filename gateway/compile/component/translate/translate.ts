import { serialize } from "node:v8";
import type { Translation } from "../../../sandbox/component/code.ts";
import { enableWasmFeatures } from "../../../sandbox/wasm/engine.ts";
import { instrument, UnsupportedWasm } from "../../../sandbox/wasm/instrument.ts";
import { adaptGlue } from "./glue.ts";
import { checkImports, checkWasiVersions, findHandler } from "./linkage.ts";
import { readOutline } from "./outline.ts";
import { Refusal } from "./refusal.ts";

/** A serialized `Translation`, or why the file cannot be served. */
export type TranslateResult = { translation: Uint8Array } | { message: string; hint?: string };

/** The task of a translating process. */
export async function tryTranslate(component: Uint8Array): Promise<TranslateResult> {
  enableWasmFeatures();
  try {
    return { translation: serialize(await translate(component)) };
  } catch (error) {
    if (error instanceof Refusal) return { message: error.message, hint: error.hint };
    return { message: `could not be compiled: ${error}` };
  }
}

/** Throws a `Refusal` for a file that the gateway cannot serve. */
async function translate(component: Uint8Array): Promise<Translation> {
  const outline = readOutline(component);
  checkWasiVersions([...outline.exports, ...outline.imports]);
  const { handler, streams } = findHandler(outline.exports);
  const { glue, modules, imports } = await transpile(component);
  await checkImports(imports, outline.imports);
  return {
    glue: adaptGlue(glue),
    modules: Object.fromEntries(modules.map(([name, wasm]) => [name, instrumentModule(wasm)])),
    imports,
    handler,
    streams,
    sections: outline.sections,
  };
}

interface Transpiled {
  /** An ES module that exports `instantiate(getCoreModule, imports, instantiateCore)`. */
  glue: string;
  modules: [name: string, wasm: Uint8Array][];
  /** What the component really calls, without versions. Interfaces that it imports only for types are left out. */
  imports: string[];
}

/** The only call to jco's transpiler. Newer versions make every call pay for WASI 0.3, hence the pin. */
export async function transpile(component: Uint8Array): Promise<Transpiled> {
  // Loading takes a second, which a file refused for its outline need not wait for.
  const { transpileBytes } = await import("@bytecodealliance/jco-transpile");
  const { files, imports } = await transpileBytes(component, {
    name: "component",
    instantiation: "sync",
    importBindings: "js",
    emitTypescriptDeclarations: false,
    nodejsCompat: false,
    base64Cutoff: 0,
  }).catch((error: Error) => {
    const reason = error.message.split("\n").map((line) => line.trim());
    throw new Refusal(`is not a component that jco can translate: ${reason.filter(Boolean).join(" ")}`);
  });
  return {
    glue: new TextDecoder().decode(files["component.js"]),
    modules: Object.entries(files).filter(([name]) => name.endsWith(".wasm")),
    imports,
  };
}

/** Instruments a core module, and proves that this Node compiles the result. */
function instrumentModule(wasm: Uint8Array): Uint8Array {
  try {
    const instrumented = instrument(wasm);
    new WebAssembly.Module(instrumented as BufferSource);
    return instrumented;
  } catch (error) {
    if (!(error instanceof UnsupportedWasm || error instanceof WebAssembly.CompileError)) throw error;
    throw new Refusal(`holds WebAssembly that the gateway cannot run: ${error.message}`);
  }
}
