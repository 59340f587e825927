import { dirname, join, resolve } from "node:path";
import { type BuildOptions, type BuildResult, build, type Plugin } from "esbuild";
import * as api from "../../sdk/script/api.ts";
import { DiagnosticError } from "../core/diagnostic.ts";
import { SCRIPT_MODULE, type ScriptCode, SDK_MODULE } from "./code.ts";
import { isBuildFailure, toDiagnostic } from "./esbuild/diagnostics.ts";
import { noNodeModules, savedText, sdkFile, sdkModule } from "./esbuild/sources.ts";

export interface BundledScript {
  code: ScriptCode;
  sourceMap: string;
  /** Absolute paths of the files that went in. */
  inputs: string[];
}

/** Links `mik-sdk` to the engine's copy. Its exports are listed so that a misspelt import fails the build. */
const residentSdk: Plugin = {
  name: "resident-sdk",
  setup(build) {
    build.onResolve({ filter: /^mik-sdk$/ }, ({ path }) => ({ path, namespace: "sdk" }));
    build.onResolve({ filter: /^mik:/, namespace: "sdk" }, () => ({ external: true }));
    build.onLoad({ filter: /^/, namespace: "sdk" }, () => ({
      contents: `export { ${Object.keys(api).join(", ")} } from "${SDK_MODULE}"; export { z } from "./zod.js";`,
      resolveDir: sdkFile("schema"),
    }));
  },
};

const OPTIONS = {
  bundle: true,
  write: false,
  metafile: true,
  format: "esm",
  target: "es2023",
  platform: "neutral",
  mainFields: ["browser", "module", "main"],
  conditions: ["worker", "browser", "module"],
  define: { "process.env.NODE_ENV": '"production"' },
  // The engine keeps each function's text, in memory that is restored for every request.
  minifyWhitespace: true,
  legalComments: "none",
  sourcemap: "external",
  sourcesContent: false,
  logLevel: "silent",
  plugins: [residentSdk, sdkModule, noNodeModules, savedText],
} satisfies BuildOptions;

/** Bundles a script with all that it imports. Rejects with a `DiagnosticError` for faults in those files. */
export async function bundleScript(file: string): Promise<BundledScript> {
  const entry = resolve(file);
  // Stacks name files from here, as in `scripts/checkout.ts`.
  const root = dirname(dirname(entry));
  let result: BuildResult<typeof OPTIONS>;
  try {
    result = await build({ ...OPTIONS, entryPoints: [entry], absWorkingDir: root, outfile: join(root, SCRIPT_MODULE) });
  } catch (thrown) {
    if (!isBuildFailure(thrown)) throw thrown;
    throw new DiagnosticError(thrown.errors.map((message) => toDiagnostic(message, entry, root)));
  }

  if (!Object.values(result.metafile.outputs).some((output) => output.exports.includes("default"))) {
    const hint = "Write `export default script(async (req, host) => ...)`, or start a helper file's name with `_`.";
    throw new DiagnosticError([{ file: entry, line: 1, column: 1, message: "The script has no default export", hint }]);
  }
  const output = (ending: string): string => result.outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? "";
  const inputs = Object.keys(result.metafile.inputs).filter((input) => !input.startsWith("sdk:"));
  return {
    code: { source: output(".js") },
    sourceMap: output(".map"),
    inputs: inputs.map((input) => resolve(root, input)),
  };
}
