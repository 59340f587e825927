import { dirname, join, resolve } from "node:path";
import { type BuildOptions, type BuildResult, build, type Plugin } from "esbuild";
import * as api from "../../../sdk/runtime/api.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { SCRIPT_MODULE, type ScriptCode, SDK_MODULE } from "../../sandbox/script/code.ts";
import { isBuildFailure, toDiagnostic } from "../bundling/diagnostics.ts";
import { GUEST_BUNDLE } from "../bundling/options.ts";
import { noNodeModules, savedText, sdkModule } from "../bundling/sources.ts";
import { deferZod, LINKED_ZOD, linkZod } from "../bundling/zod.ts";

export interface BundledScript {
  code: ScriptCode;
  sourceMap: string;
  /** Absolute paths of the files that went in. */
  inputs: string[];
}

/** The SDK's exports are listed so that a misspelt import fails the build. `z` is apart, for the scripts that use it. */
const SDK_STAND_INS: Record<string, string> = {
  "mik-sdk": `export { ${Object.keys(api).join(", ")} } from "${SDK_MODULE}"; export { z } from "mik:z";`,
  "mik:z": `import * as z from "${LINKED_ZOD}"; export { z };`,
};

/** Links `mik-sdk` to the engine's copy. */
const residentSdk: Plugin = {
  name: "resident-sdk",
  setup(build) {
    build.onResolve({ filter: /^(mik-sdk|mik:z)$/ }, ({ path }) => ({ path, namespace: "sdk", sideEffects: false }));
    build.onLoad({ filter: /^/, namespace: "sdk" }, ({ path }) => ({ contents: SDK_STAND_INS[path] }));
  },
};

const OPTIONS = {
  ...GUEST_BUNDLE,
  define: { "process.env.NODE_ENV": '"production"' },
  external: [SDK_MODULE],
  // The engine keeps each function's text, in memory that is restored for every request.
  minifyWhitespace: true,
  legalComments: "none",
  sourcemap: "external",
} satisfies BuildOptions;

type Result = BuildResult<typeof OPTIONS>;

/** Stacks name files from `root`, as in `scripts/checkout.ts`. */
function optionsFor(root: string): typeof OPTIONS & BuildOptions {
  return { ...OPTIONS, absWorkingDir: root, outfile: join(root, SCRIPT_MODULE) };
}

function outputOf({ outputFiles }: Result, ending: ".js" | ".map"): string {
  return outputFiles.find(({ path }) => path.endsWith(ending))?.text ?? "";
}

async function bundleSources(entry: string, root: string): Promise<Result> {
  const plugins = [residentSdk, deferZod, sdkModule, noNodeModules, savedText];
  try {
    return await build({ ...optionsFor(root), entryPoints: [entry], plugins });
  } catch (thrown) {
    if (!isBuildFailure(thrown)) throw thrown;
    throw new DiagnosticError(thrown.errors.map((message) => toDiagnostic(message, entry, root)));
  }
}

/** A second pass, which adds the parts of zod that the first one's output uses. */
function addZod(sources: Result, root: string): Promise<Result> {
  const code = outputOf(sources, ".js");
  const map = Buffer.from(outputOf(sources, ".map")).toString("base64");
  const stdin = { contents: `${code}//# sourceMappingURL=data:application/json;base64,${map}`, resolveDir: root };
  return build({ ...optionsFor(root), stdin, plugins: [linkZod(code)] });
}

/** Bundles a script with all that it imports. Rejects with a `DiagnosticError` for faults in those files. */
export async function bundleScript(file: string): Promise<BundledScript> {
  const entry = resolve(file);
  const root = dirname(dirname(entry));
  const sources = await bundleSources(entry, root);
  const output = Object.values(sources.metafile.outputs).find(({ entryPoint }) => entryPoint !== undefined);
  if (!output?.exports.includes("default")) {
    const hint = "Write `export default script(async (req, host) => ...)`, or start a helper file's name with `_`.";
    throw new DiagnosticError([{ file: entry, line: 1, column: 1, message: "The script has no default export", hint }]);
  }

  const whole = output.imports.some(({ path }) => path === LINKED_ZOD) ? await addZod(sources, root) : sources;
  const inputs = Object.keys(sources.metafile.inputs).filter((input) => !/^(sdk|zod):/.test(input));
  return {
    code: { source: outputOf(whole, ".js") },
    sourceMap: outputOf(whole, ".map"),
    inputs: inputs.map((input) => resolve(root, input)),
  };
}
