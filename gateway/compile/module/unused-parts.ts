import type { Plugin } from "esbuild";
import { onlyStubs, sdkFile } from "../bundling/sdk.ts";
import { wordsOf } from "../bundling/zod.ts";

/** The engine's own take their place: see sdk/runtime/module/promise.ts. */
const REPLACED_POLYFILLS = /promise-polyfill.src.(?:any|allSettled|finally)\.js$/;

/** Leaves out what `code` has no word for, which a bundler cannot tell. `describes`: it must describe its routes. */
export function dropUnusedParts(code: string, describes: boolean): Plugin[] {
  // With the members of `ctx` that the SDK itself uses.
  const used = wordsOf(code).add("log");
  if (used.has("transactional") || used.has("resource")) used.add("database");

  const exportsByPath = new Map<string, string>();
  if (!used.has("structuredClone")) exportsByPath.set(sdkFile("web/clone.js"), "structuredClone");
  if (!describes) exportsByPath.set(sdkFile("routing/schema/description.js"), "describeRoutes");
  const dropFiles: Plugin = {
    name: "drop-unused-parts",
    setup(build) {
      build.onLoad({ filter: REPLACED_POLYFILLS }, () => ({ contents: "export default undefined;" }));
      build.onLoad({ filter: /[\\/]sdk[\\/]/ }, ({ path }) =>
        exportsByPath.has(path) ? { contents: `export const ${exportsByPath.get(path)} = undefined;` } : undefined,
      );
    },
  };
  return [onlyStubs((member) => used.has(member)), dropFiles];
}
