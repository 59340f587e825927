import type { Plugin } from "esbuild";
import { sdkFile } from "../bundling/sources.ts";
import { wordsOf } from "../bundling/words.ts";

/** Files of the SDK that are always imported, but that only code with one of these words can reach. */
const OPTIONAL_PARTS = [
  { file: "web/clone.js", exported: "structuredClone", words: ["structuredClone"] },
  { file: "routing/events.js", exported: "emit", words: ["emit", "triggers"] },
  { file: "capabilities/fetch.js", exported: "createFetch", words: ["fetch"] },
  { file: "runtime/module/events.js", exported: "sendEvent", words: ["emit", "triggers"] },
  { file: "routing/triggers.js", exported: "triggering", words: ["triggers"] },
  { file: "capabilities/cache.js", exported: "createCache", words: ["cache"] },
  { file: "capabilities/storage.js", exported: "createStorage", words: ["storage"] },
  {
    file: "runtime/module/services.js",
    exported: "services",
    words: ["database", "cache", "storage", "transactional", "resource"],
  },
];

/** The engine's own take their place: see sdk/runtime/module/promise.ts. */
const REPLACED_POLYFILLS = /promise-polyfill.src.(?:any|allSettled|finally)\.js$/;

/** Leaves out what `code` cannot reach, though a bundler cannot tell. `describes`: it must describe its routes. */
export function dropUnusedParts(code: string, describes: boolean): Plugin {
  const used = wordsOf(code);
  const unused = OPTIONAL_PARTS.filter(({ words }) => !words.some((word) => used.has(word)));
  const exportsByPath = new Map(unused.map(({ file, exported }) => [sdkFile(file), exported]));
  if (!describes) exportsByPath.set(sdkFile("routing/schema/description.js"), "describeRoutes");
  return {
    name: "drop-unused-parts",
    setup(build) {
      build.onLoad({ filter: REPLACED_POLYFILLS }, () => ({ contents: "export default undefined;" }));
      build.onLoad({ filter: /[\\/]sdk[\\/]/ }, ({ path }) =>
        exportsByPath.has(path) ? { contents: `export const ${exportsByPath.get(path)} = undefined;` } : undefined,
      );
    },
  };
}
