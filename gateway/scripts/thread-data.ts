import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { build } from "esbuild";
import { DiskCache } from "../components/cache.ts";
import { sha256 } from "../components/fingerprint.ts";
import { enableWasmFeatures } from "../sandbox/wasm/engine.ts";
import { INSTRUMENT_VERSION } from "../sandbox/wasm/manifest.ts";
import { type Blueprint, createBlueprint } from "./engine/blueprint.ts";
import { sdkFile } from "./esbuild/sources.ts";
import { NATIVES } from "./natives.ts";

/** The binary belongs to a dependency of quickjs-emscripten, so it is looked for from there. */
function quickJsFile(): string {
  const library = createRequire(import.meta.url).resolve("quickjs-emscripten");
  return createRequire(library).resolve("@jitl/quickjs-wasmfile-release-sync/wasm");
}

async function compileQuickJs(cache: DiskCache): Promise<WebAssembly.Module> {
  const original = await readFile(quickJsFile());
  const key = `quickjs-${await sha256(original)}-${INSTRUMENT_VERSION}`;
  let instrumented = await cache.read(key);
  if (!instrumented) {
    const { instrument } = await import("../sandbox/wasm/instrument.ts");
    instrumented = instrument(original);
    await cache.write(key, instrumented);
  }
  enableWasmFeatures();
  return WebAssembly.compile(new Uint8Array(instrumented));
}

async function bundlePrelude(): Promise<string> {
  const { outputFiles } = await build({
    entryPoints: [sdkFile("script/prelude.js")],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2023",
    // Names stay, because scripts see those of classes and functions.
    minifyWhitespace: true,
    minifySyntax: true,
  });
  return outputFiles.map((file) => file.text).join("");
}

/** The `workerData.runtime` of script threads. */
export async function scriptThreadData({ cacheDir }: { cacheDir: string }): Promise<Blueprint> {
  const [wasm, prelude] = await Promise.all([compileQuickJs(new DiskCache(cacheDir)), bundlePrelude()]);
  return createBlueprint(wasm, prelude, [...NATIVES.keys()]);
}
