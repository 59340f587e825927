/** Turns a component into what a thread runs. If it does not fit the gateway, says what its author can do. */
import { serialize } from "node:v8";
import { loadCapabilities } from "../../../capabilities/index.ts";
import type { Translation } from "../../../sandbox/component/code.ts";
import { hostInterfaces } from "../../../sandbox/component/imports.ts";
import { instrument, instrumentTracked } from "../../../sandbox/wasm/instrument.ts";
import { UnsupportedWasm } from "../../../sandbox/wasm/rewrite/reader.ts";
import { enableWasmFeatures } from "../../../sandbox/wasm/v8.ts";
import { adaptGlue } from "./glue.ts";
import { readOutline, UnsupportedComponent } from "./outline.ts";

/** A serialized `Translation`, or why the file cannot be served. */
export type TranslateResult = { translation: Uint8Array } | { message: string; hint?: string };

/** The task of a translating process. */
export async function tryTranslate(component: Uint8Array): Promise<TranslateResult> {
  enableWasmFeatures();
  try {
    return { translation: serialize(await translate(component)) };
  } catch (error) {
    if (error instanceof UnsupportedComponent) return { message: error.message, hint: error.hint };
    return { message: `could not be compiled: ${error}` };
  }
}

/** Throws an `UnsupportedComponent` for a file that the gateway cannot serve. */
async function translate(component: Uint8Array): Promise<Translation> {
  const outline = readOutline(component);
  checkWasiVersions([...outline.exports, ...outline.imports]);
  const { handler, streams } = findHandler(outline.exports);
  const { glue, modules, imports } = await transpile(component);
  await checkImports(imports, outline.imports);
  const { source, isTrackable } = adaptGlue(glue);
  return {
    glue: source,
    modules: Object.fromEntries(modules.map(([name, wasm]) => [name, instrumentModule(wasm)])),
    trackedModules: isTrackable ? trackModules(modules) : undefined,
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
    throw new UnsupportedComponent(`is not a component that jco can translate: ${reason.filter(Boolean).join(" ")}`);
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
    throw new UnsupportedComponent(`holds WebAssembly that the gateway cannot run: ${error.message}`);
  }
}

/** Undefined unless all can be tracked, since they may share a memory. */
function trackModules(modules: Transpiled["modules"]): Record<string, Uint8Array> | undefined {
  try {
    const tracked = modules.map(([name, wasm]) => [name, instrumentTracked(wasm)] as const);
    return tracked.every(([, wasm]) => WebAssembly.validate(wasm)) ? Object.fromEntries(tracked) : undefined;
  } catch (error) {
    if (error instanceof UnsupportedWasm) return undefined;
    throw error;
  }
}

const WASI_HANDLER = /^wasi:http\/incoming-handler@0\.2\.\d+$/;
const BUFFERED_HANDLER = /^mik:(core\/handler|host\/job)(@0\.1\.\d+)?$/;

/** The packages that are released together as WASI. Drafts such as `wasi:logging` have versions of their own. */
const WASI_RELEASE = /^wasi:(?:cli|clocks|filesystem|http|io|random|sockets)\/[^@]+@(.+)$/;

function checkWasiVersions(names: string[]): void {
  for (const name of names) {
    const version = WASI_RELEASE.exec(name)?.[1];
    if (!version || /^0\.2\.\d+$/.test(version)) continue;
    const what = version.startsWith("0.3.") ? "a WASI 0.3 component" : `built for WASI ${version}`;
    throw new UnsupportedComponent(
      `is ${what} (it uses ${name}), and the gateway runs WASI 0.2`,
      "Build it against a released 0.2.x version of the wasi:http/proxy world.",
    );
  }
}

function findHandler(exports: string[]): { handler: string; streams: boolean } {
  const streaming = exports.find((name) => WASI_HANDLER.test(name));
  const handler = streaming ?? exports.find((name) => BUFFERED_HANDLER.test(name));
  if (handler) return { handler, streams: streaming !== undefined };
  const isCommand = exports.some((name) => name.startsWith("wasi:cli/run@"));
  throw new UnsupportedComponent(
    `${isCommand ? "is a command-line program, not an HTTP handler" : "has no HTTP handler"}: it exports ${exports.join(", ") || "nothing"}`,
    "A module exports wasi:http/incoming-handler@0.2.x or mik:core/handler@0.1.0.",
  );
}

/** `called` has no versions; `declared` supplies them for the message. */
async function checkImports(called: string[], declared: string[]): Promise<void> {
  const provided = hostInterfaces(await loadCapabilities());
  const missing = called
    .filter((name) => !Object.hasOwn(provided, name))
    .map((name) => declared.find((full) => full.startsWith(`${name}@`)) ?? name);
  if (missing.length === 0) return;
  const packages = new Set(Object.keys(provided).map((name) => name.split("/")[0]));
  throw new UnsupportedComponent(
    `imports ${missing.join(", ")}, which the gateway does not provide`,
    `It provides ${[...packages].sort().join(", ")}. Leave the import out, or compose the module with a component that exports it.`,
  );
}
