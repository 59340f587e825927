/**
 * Bundles only the parts of zod that a guest uses. Each kilobyte of source becomes about ten of heap, which is restored
 * after every request, and a bundler alone can drop little: `z` is a re-exported namespace, and each schema's methods
 * refer to nearly all the others. So a first pass leaves zod out, and a second links it with what the first one shows.
 */
import { readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Plugin } from "esbuild";
import * as zod from "zod";

/** What the output of the first pass imports. */
export const LINKED_ZOD = "mik:zod";

const ENTRY = fileURLToPath(import.meta.resolve("zod"));
const SCHEMAS = join(dirname(ENTRY), "v4", "classic", "schemas.js");

/** The methods that zod and the SDK call themselves. */
const ALWAYS_KEPT = ["check", "clone", "optional", "partial", "safeParse", "safeParseAsync", "refine", "meta"];

/** A method in one of zod's prototype tables, as its compiler prints it. */
const METHOD = /^ {4}(\w+)\(.*\) \{\n(?: {8}.*\n)+ {4}\},\n/gm;

const RESOLVING = Symbol("resolving");

/** For the first pass. A project that has a zod of its own gets that one, bundled as usual. */
export const deferZod: Plugin = {
  name: "defer-zod",
  setup(build) {
    build.onResolve({ filter: /^mik:zod$/ }, () => ({ external: true }));
    build.onResolve({ filter: /^zod$/ }, async ({ path, pluginData, resolveDir, kind }) => {
      if (pluginData === RESOLVING || kind === "require-call") return undefined;
      const found = await build.resolve(path, { resolveDir, kind, pluginData: RESOLVING });
      return found.errors.length > 0 || found.path === ENTRY ? { path, namespace: "zod" } : undefined;
    });
    const names = Object.keys(zod).filter((name) => name !== "z" && name !== "default");
    build.onLoad({ filter: /^/, namespace: "zod" }, () => ({
      contents: `import * as z from "${LINKED_ZOD}"; export { z, z as default }; export { ${names} } from "${LINKED_ZOD}";`,
    }));
  },
};

/** Drops the schema methods whose names appear nowhere in `code`. Lines keep their numbers. */
export function pruneSchemas(source: string, code: string): string {
  const words = new Set([...ALWAYS_KEPT, ...(code.replace(/\bimport\s*\{[^}]*\}/g, "").match(/\w+/g) ?? [])]);
  // This builds schemas from data, with any method.
  const pruned = words.has("fromJSONSchema")
    ? source
    : source.replace(METHOD, (method, name: string) => (words.has(name) ? method : method.replace(/.+/g, "")));
  // Reached through a re-export, `util` would be kept whole.
  const throughCore = 'import { util } from "../core/index.js";';
  if (!pruned.includes(throughCore)) return pruned;
  return pruned.replace(throughCore, 'import * as util from "../core/util.js";').replaceAll("core.util.", "util.");
}

/** For the second pass. `code` is the output of the first. */
export function linkZod(code: string): Plugin {
  return {
    name: "link-zod",
    setup(build) {
      build.onResolve({ filter: /^mik:zod$/ }, () => ({ path: ENTRY, sideEffects: false }));
      build.onLoad({ filter: /schemas\.js$/ }, async ({ path }) =>
        path === SCHEMAS ? { contents: pruneSchemas(await readFile(path, "utf8"), code) } : undefined,
      );
    },
  };
}
