import { createHash, randomUUID } from "node:crypto";
import { mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { build } from "esbuild";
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

/** The cache only saves time, so a folder that cannot be written is no reason to stop. */
async function keep(file: string, bytes: Uint8Array): Promise<void> {
  const draft = `${file}.${randomUUID()}`;
  try {
    await mkdir(dirname(file), { recursive: true });
    await writeFile(draft, bytes);
    await rename(draft, file);
  } catch {
    await rm(draft, { force: true }).catch(() => undefined);
  }
}

async function compileQuickJs(cacheDir: string): Promise<WebAssembly.Module> {
  enableWasmFeatures();
  const original = await readFile(quickJsFile());
  const hash = createHash("sha256").update(original).digest("hex").slice(0, 16);
  const file = join(cacheDir, `quickjs-${hash}-v${INSTRUMENT_VERSION}.wasm`);
  try {
    return await WebAssembly.compile(await readFile(file));
  } catch {
    // Absent or damaged.
    const { instrument } = await import("../sandbox/wasm/instrument.ts");
    const instrumented = new Uint8Array(instrument(original));
    await keep(file, instrumented);
    return WebAssembly.compile(instrumented);
  }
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
  const [wasm, prelude] = await Promise.all([compileQuickJs(cacheDir), bundlePrelude()]);
  return createBlueprint(wasm, prelude, [...NATIVES.keys()]);
}
