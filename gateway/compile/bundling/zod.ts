/**
 * Bundles only the parts of zod that a guest uses. Each kilobyte of source becomes about ten of heap, which is restored
 * after every request, and a bundler alone can drop little: `z` is a re-exported namespace, and each schema's methods
 * refer to nearly all the others. So a first pass leaves zod out, and a second links it with what the first one shows.
 */
import { readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import type { Plugin } from "esbuild";
import * as zod from "zod";
import { calleeOf, describeMissedEdits, nameOf, type Path, parsePaths } from "../syntax.ts";
import { wordsOf } from "./words.ts";

/** What the output of the first pass imports. */
export const LINKED_ZOD = "mik:zod";

const ENTRY = fileURLToPath(import.meta.resolve("zod"));
const SCHEMAS_FILE = /[\\/]v4[\\/]classic[\\/]schemas\.js$/;

/** The methods that zod and the SDK call themselves. */
const ALWAYS_KEPT = ["check", "clone", "optional", "partial", "safeParse", "safeParseAsync", "refine", "meta"];

/** A method in one of zod's prototype tables, as its compiler prints it. */
const METHOD = /^ {4}(\w+)\(.*\) \{\n(?: {8}.*\n)+ {4}\},\n/gm;
const JSON_SCHEMA_HOOKS = /^ +(?:inst\._zod\.processJSONSchema = .*;|\w+: createStandardJSONSchemaMethod\(.*,)$/gm;
const LOCALE_HOOK = /^ +_ensureDefaultLocale\(\);$/gm;
const CYCLE_HOOK = /^ +_ensureDefaultMemoizer\(\);$/gm;

const WRONG_VERSION = "The installed zod is not the one that mik can prune";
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
    const namespace = `import * as z from "${LINKED_ZOD}"; export { z, z as default };`;
    const contents = `${namespace} export { ${names} } from "${LINKED_ZOD}";`;
    build.onLoad({ filter: /^/, namespace: "zod" }, () => ({ contents }));
  },
};

/** Blanks what `pattern` matches, so that the other lines keep their numbers. */
function without(source: string, pattern: RegExp, isUnused: (name: string) => boolean = () => true): string {
  return source.replace(pattern, (match, name: string) => (isUnused(name) ? match.replace(/.+/g, "") : match));
}

/** Whether `path` is a synchronous method in a table that zod passes to `$constructor`, and is not named in `words`. */
function isUnusedMethod({ node, parent }: Path, words: Set<string>): boolean {
  const isMethod = node.type === "Property" && node.method && !("async" in node.value && node.value.async);
  return isMethod && calleeOf(parent?.parent?.node).endsWith("$constructor") && !words.has(nameOf(node.key));
}

/** Zod's file of schema classes, less what `code` does not name. Throws if an edit missed anything. */
export function pruneSchemas(original: string, code: string, describes: boolean): string {
  const words = new Set([...ALWAYS_KEPT, ...wordsOf(code)]);
  // This builds schemas from data, with any method.
  if (words.has("fromJSONSchema")) return original;
  const needsJsonSchema = describes || words.has("toJSONSchema") || words.has("jsonSchema");
  // The SDK writes its own validation messages, so zod's are needed only if the guest calls a parser.
  const needsLocale = /parse|validate|decode|encode|\bspa\b/i.test(code);
  // Only a recursive schema can meet the same object twice on one path.
  const needsCycles = /\blazy\b|\bget \w+\(/.test(code);

  let source = without(original, METHOD, (name) => !words.has(name));
  if (!needsJsonSchema) source = without(source, JSON_SCHEMA_HOOKS);
  if (!needsLocale) source = without(source, LOCALE_HOOK);
  if (!needsCycles) source = without(source, CYCLE_HOOK);
  // Reached through a re-export, `util` would be kept whole.
  source = source
    .replace('import { util } from "../core/index.js";', 'import * as util from "../core/util.js";')
    .replaceAll("core.util.", "util.");

  const missed = describeMissedEdits(source, parsePaths(source), {
    "unused methods": (path) => isUnusedMethod(path, words),
    "JSON Schema": ({ node }) =>
      !needsJsonSchema && (nameOf(node).endsWith(".processJSONSchema") || /StandardJSONSchema/.test(calleeOf(node))),
    locale: ({ node }) => !needsLocale && /DefaultLocale/.test(calleeOf(node)),
    cycles: ({ node }) => !needsCycles && /DefaultMemoizer/.test(calleeOf(node)),
    "util import": ({ node }) => node.type === "ImportSpecifier" && nameOf(node.imported) === "util",
    "util members": ({ node }) => nameOf(node).endsWith(".util"),
  });
  if (missed) throw new Error(`${WRONG_VERSION}: ${missed}`);
  return source;
}

/** For the second pass. `code` is the output of the first. `describes`: the bundle must be able to give JSON Schema. */
export function linkZod(code: string, describes = true): Plugin {
  return {
    name: "link-zod",
    setup(build) {
      let isLinked = false;
      let isPruned = false;
      build.onResolve({ filter: /^mik:zod$/ }, () => {
        isLinked = true;
        return { path: ENTRY, sideEffects: false };
      });
      build.onLoad({ filter: SCHEMAS_FILE }, async ({ path }) => {
        isPruned = true;
        return { contents: pruneSchemas(await readFile(path, "utf8"), code, describes) };
      });
      build.onEnd(() =>
        isLinked && !isPruned ? { errors: [{ text: `${WRONG_VERSION}: its schemas.js has moved` }] } : null,
      );
    },
  };
}
