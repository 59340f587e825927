import { join } from "node:path";
import {
  decodedMappings,
  encodedMappings,
  presortedDecodedMap,
  type SourceMapSegment,
  TraceMap,
} from "@jridgewell/trace-mapping";
import { type BuildOptions, type BuildResult, build, type Plugin } from "esbuild";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { nodeModules } from "../bundling/node-modules.ts";
import { GUEST_BUNDLE } from "../bundling/options.ts";
import { deferSdk, linkSdk } from "../bundling/sdk.ts";
import {
  inputsOf,
  isBuildFailure,
  outputOf,
  savedText,
  toDiagnostic,
  withConditions,
  withInlineMap,
} from "../bundling/sources.ts";
import { dropUnusedParts, globalsOfApp, globalsOfBundle } from "../bundling/unused-parts.ts";
import { deferZod, linkZod } from "../bundling/zod.ts";

export interface Bundle {
  /** One ES module, which imports only `mik:host`. Its first line has no mappings, so `withRecording` can add to that. */
  code: string;
  /** Names files from the project's root, as in `modules/orders.ts`. */
  sourceMap: string;
}

interface BundledModule extends Bundle {
  /** Absolute paths of the user's files that went in. */
  inputs: string[];
  /** The same module, with what it needs to describe itself. */
  forDryRun(): Promise<Bundle>;
}

/** The guest's globals have to be in place before the user's top level runs. */
const ENTRY = `
  import { serve } from "mik:sdk/runtime/module/serve.js";
  import module from "mik:app";
  export const job = serve(module);
`;

/** Naming these spares every build a pass. */
const ALWAYS_NEEDED = ["TextEncoder", "TextDecoder", "DOMException"];

const OPTIONS = { ...GUEST_BUNDLE, legalComments: "none" } satisfies BuildOptions;

/** esbuild's own message speaks of a target setting, which users do not have, and has no id to know it by. */
const NO_TOP_LEVEL_AWAIT = { text: "A module cannot await at its top level", detail: "Move this into a handler." };

/**
 * Packages find the prototypes of async iterators through an empty generator, so that one must not be lowered. The name that
 * takes its place is as long, which keeps the source map true.
 */
const INTRINSIC_GENERATOR = /(?<=getPrototypeOf\()async function\*\(\)\{\}/g;
const UNLOWERED = "__mikAsyncGenerator";

function linkApp(app: string): Plugin {
  return {
    name: "link-app",
    setup(build) {
      build.onResolve({ filter: /^mik:host\// }, () => ({ external: true }));
      build.onResolve({ filter: /^mik:app$/ }, () => ({ path: "app", namespace: "app" }));
      build.onLoad({ filter: /^/, namespace: "app" }, () => ({ contents: app }));
    },
  };
}

/** The first pass: the user's files and packages, whose functions keep their names through minifying. */
async function bundleApp(entry: string, root: string): Promise<BuildResult<typeof OPTIONS>> {
  let result: BuildResult<typeof OPTIONS>;
  try {
    result = await withConditions((conditions) =>
      build({
        ...OPTIONS,
        conditions,
        entryPoints: [entry],
        absWorkingDir: root,
        outfile: join(root, "app.js"),
        sourcemap: "external",
        keepNames: true,
        minifyWhitespace: true,
        define: { "process.env.NODE_ENV": '"production"' },
        supported: { "top-level-await": false },
        plugins: [deferSdk, deferZod, nodeModules, savedText],
      }),
    );
  } catch (thrown) {
    if (!isBuildFailure(thrown)) throw thrown;
    const reworded = thrown.errors.map((message) =>
      message.text.startsWith("Top-level await") ? { ...message, ...NO_TOP_LEVEL_AWAIT } : message,
    );
    throw new DiagnosticError(reworded.map((message) => toDiagnostic(message, entry, root)));
  }

  // Of two routes with the same key, only the second would reach `routes`.
  const duplicates = result.warnings.filter(({ id }) => id === "duplicate-object-key");
  if (duplicates.length > 0) throw new DiagnosticError(duplicates.map((message) => toDiagnostic(message, entry, root)));
  if (!Object.values(result.metafile.outputs).some((output) => output.exports.includes("default"))) {
    const hint = "Write `export default routes({ ... })` or `script(...)`, or start a helper file's name with `_`.";
    throw new DiagnosticError([{ file: entry, line: 1, column: 1, message: "The module has no default export", hint }]);
  }
  return result;
}

/** The second pass: adds the SDK's runtime and zod, and lowers `async` for sdk/runtime/module/promise.ts. */
async function link(
  app: BuildResult<typeof OPTIONS>,
  root: string,
  describes: boolean,
  globals: Set<string>,
): Promise<Bundle> {
  const code = outputOf(app, ".js");
  const linked = await build({
    ...OPTIONS,
    stdin: { contents: ENTRY, sourcefile: "mik-sdk/entry.js" },
    absWorkingDir: root,
    outfile: join(root, "module.js"),
    sourcemap: "external",
    // Rewriting syntax as well would merge statements, and stacks would point at the wrong ones.
    minifyWhitespace: true,
    minifyIdentifiers: true,
    banner: { js: `const ${UNLOWERED} = async function* () {};` },
    supported: { "async-await": false, "async-generator": false, "for-await": false },
    plugins: [
      linkApp(withInlineMap(app).replace(INTRINSIC_GENERATOR, UNLOWERED)),
      linkSdk(),
      linkZod(code, describes),
      ...dropUnusedParts(code, globals, describes),
    ],
  });
  const bundled = outputOf(linked, ".js");
  // What zod and the SDK need shows only once the rest of them has been shaken out.
  const needed = new Set([...globals, ...(await globalsOfBundle(bundled))]);
  if (needed.size > globals.size) return link(app, root, describes, needed);
  return { code: bundled, sourceMap: compactSourceMap(outputOf(linked, ".map")) };
}

/** Rejects with a `DiagnosticError` for faults in the user's files. */
export async function bundleModule(entry: string, root: string): Promise<BundledModule> {
  const app = await bundleApp(entry, root);
  const globals = new Set([...ALWAYS_NEEDED, ...(await globalsOfApp(outputOf(app, ".js")))]);
  return {
    ...(await link(app, root, false, globals)),
    inputs: inputsOf(app.metafile, root),
    forDryRun: () => link(app, root, true, globals),
  };
}

/** A library's file is named from its package, so that the map says nothing of the machine that built it. */
function libraryName(source: string): string | undefined {
  const inSdk = /(?:^|\/)dist\/sdk\/(.*\.js)$/.exec(source)?.[1];
  return inSdk ? `mik-sdk/${inSdk}` : /^(?:.*\/)?node_modules\/(.*)$/.exec(source)?.[1];
}

/** For storing in the component. Keeps lines and columns for the user's files, and only lines for libraries. */
function compactSourceMap(json: string): string {
  const map = new TraceMap(json);
  const libraries = map.sources.map((source) => libraryName(source ?? ""));
  const sources = map.sources.map((source, index) => libraries[index] ?? source);
  const addsNothing = ([, source, line]: SourceMapSegment, before: SourceMapSegment | undefined): boolean =>
    source !== undefined && libraries[source] !== undefined && before?.[1] === source && before[2] === line;
  const mappings = decodedMappings(map).map((segments) =>
    segments
      .filter((segment, index) => !addsNothing(segment, segments[index - 1]))
      .map((segment) => segment.slice(0, 4) as SourceMapSegment),
  );
  const compact = presortedDecodedMap({ version: 3, names: [], sources, mappings });
  return JSON.stringify({ version: 3, names: [], sources, mappings: encodedMappings(compact) });
}
