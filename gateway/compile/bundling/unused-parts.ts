/**
 * Leaves out the parts of the SDK that a guest's code cannot use. Each kilobyte of JavaScript becomes about ten of heap. A
 * module gets just what it names, and a script one of two preludes.
 */
import { readFileSync } from "node:fs";
import { type Plugin, transform } from "esbuild";
import { NAMES_LEGACY_MATCH } from "../../../sdk/web/language/regexp.ts";
import { onlyStubs, sdkFile } from "./sdk.ts";
import { wordsOf } from "./zod.ts";

const GLOBALS_FILE = sdkFile("web/globals.js");
const EXPORT = /export \{([^}]*)\} from (".*");/g;
const MARK = "__mik_uses_";
const GLOBAL_OBJECTS = ["globalThis", "self", "window", "global"];

/** The component's engine has its own, and the dry run's has none. */
const ONLY_IN_DRY_RUN = "DOMException";
/** What a script has under the basic prelude. */
const BASIC_GLOBALS =
  "atob btoa crypto DOMException queueMicrotask structuredClone TextDecoder TextEncoder URL URLSearchParams".split(" ");
/** Code that needs each of the parts that the basic prelude has. */
const BASIC_USES = "console, z.coerce, Date, toLocale, fromAsync, RegExp.$1";

const MAY_BE_APP = /(?<![.\w])fetch\b|\.fetch\s*=[^=]/;
const READS_STREAM = /[.["'`]stream\b/;
const MAKES_ITERABLE = /\basync\s*(?:function\s*)?\*|\basyncIterator\b/;
/** Schemas, databases and stores make dates too. */
const MAY_HAVE_DATES = /\b(?:Date|date|database|transactional|resource|storage)\b/;
const STREAM_SOURCES = /^(?:fetch|Re(?:quest|sponse)|Blob|File|\w+Stream)$/;

/** Each global, with the specifier of the file that has it. */
function listGlobals(): [name: string, from: string][] {
  return [...readFileSync(GLOBALS_FILE, "utf8").matchAll(EXPORT)].flatMap(([, names = "", from = ""]) =>
    (names.match(/\w+/g) ?? []).map((name): [string, string] => [name, from]),
  );
}

/** Which of `names` are free variables of `code`. */
async function findFree(code: string, names: string[]): Promise<string[]> {
  const define = Object.fromEntries(names.map((name) => [name, MARK + name]));
  const marked = await transform(code, { define, format: "esm", logLevel: "silent" });
  return names.filter((name) => new RegExp(`${MARK}${name}\\b`).test(marked.code));
}

/** The globals that the SDK's and zod's part of a bundle needs. */
export function globalsOfBundle(code: string): Promise<string[]> {
  return findFree(
    code,
    listGlobals().map(([name]) => name),
  );
}

/** The globals that the user's code names. Code that has the global object in hand may do so in a member or a string. */
export async function globalsOfApp(code: string): Promise<string[]> {
  const names = listGlobals().map(([name]) => name);
  const free = await findFree(code, [...new Set([...names, ...GLOBAL_OBJECTS])]);
  const named = free.some((name) => GLOBAL_OBJECTS.includes(name)) ? wordsOf(code) : new Set(free);
  return names.filter((name) => named.has(name));
}

/** For each file of the SDK that `code` has no use for, the exports that take its place. */
function findStandIns(code: string, globals: Set<string>, describes: boolean): Map<string, Record<string, string>> {
  const nothing = "() => {}";
  const mayBeApp = MAY_BE_APP.test(code.replace(/\bimport\s*\{[^}]*\}/g, ""));
  const readsStream = READS_STREAM.test(code);
  const hasStreams =
    mayBeApp || readsStream || MAKES_ITERABLE.test(code) || [...globals].some((name) => STREAM_SOURCES.test(name));
  const hasSubtle = /\bsubtle\b/.test(code) || ["fetch", "CryptoKey", "SubtleCrypto"].some((name) => globals.has(name));
  // The present, and times as `toISOString` writes them, are the same in every zone.
  const hasDates = MAY_HAVE_DATES.test(code.replace(/\bDate\.now\b|\bnew Date\(\)\.(?:toISOString|getTime)\b/g, ""));
  const parts: [isUsed: boolean, file: string, exports: Record<string, string>][] = [
    [/\bconsole\b/.test(code), "web/console-extras.js", { createExtras: nothing }],
    [
      describes,
      "routing/schema/description.js",
      { describeRoutes: "undefined", describeScript: "undefined", describeSocket: "undefined" },
    ],
    [
      mayBeApp,
      "runtime/app.js",
      { serveApp: '() => { throw new TypeError("The module\'s code must name `fetch`"); }' },
    ],
    [hasStreams, "runtime/afterwork.js", { createAfterwork: nothing }],
    [
      hasStreams,
      "http/streaming.js",
      { collect: nothing, fromStandard: nothing, partsOf: nothing, RESPONSE_PARTS: '""' },
    ],
    [mayBeApp || readsStream, "routing/request-stream.js", { readInParts: nothing, streamBody: nothing }],
    [/\bcoerce\b/.test(code), "routing/schema/rounded.js", { refuseRounded: nothing }],
    [hasSubtle, "web/subtle.js", { subtle: "undefined" }],
    [hasDates, "web/language/date.js", { completeDate: nothing, forgetZone: nothing }],
    [/toLocale|localeCompare/.test(code), "web/language/locale.js", { completeLocaleMethods: nothing }],
    [/\bfromAsync\b/.test(code), "web/language/from-async.js", { completeFromAsync: nothing }],
    [NAMES_LEGACY_MATCH.test(code), "web/language/regexp.js", { recordMatches: nothing }],
  ];
  return new Map(parts.filter(([isUsed]) => !isUsed).map(([, file, exports]) => [sdkFile(file), exports]));
}

function dropFiles(code: string, globals: Set<string>, describes: boolean): Plugin {
  const standIns = findStandIns(code, globals, describes);
  const isNeeded = (name: string): boolean => (name === ONLY_IN_DRY_RUN ? describes : globals.has(name));
  const table = listGlobals().flatMap(([name, from]) => (isNeeded(name) ? `export { ${name} } from ${from};` : []));
  return {
    name: "drop-unused-parts",
    setup(build) {
      build.onLoad({ filter: /[\\/]sdk[\\/]/ }, ({ path }) => {
        if (path === GLOBALS_FILE) return { contents: `export {}; ${table.join("")}` };
        const exports = Object.entries(standIns.get(path) ?? {});
        const contents = exports.map(([name, value]) => `export const ${name} = ${value};`).join("");
        return contents ? { contents } : undefined;
      });
    },
  };
}

/** Leaves out of a module what `code` has no word for, which a bundler cannot tell. `describes`: it is for the dry run. */
export function dropUnusedParts(code: string, globals: Set<string>, describes: boolean): Plugin[] {
  // With the members of `ctx` that the SDK itself uses.
  const used = wordsOf(code).add("log");
  if (used.has("transactional") || used.has("resource")) used.add("database");
  // An app may call its `env` anything.
  if (MAY_BE_APP.test(code)) used.add("env");
  return [onlyStubs((member) => used.has(member)), dropFiles(code, globals, describes)];
}

/** Makes the basic prelude of scripts out of the whole one. */
export function dropWebParts(): Plugin {
  return dropFiles(BASIC_USES, new Set(BASIC_GLOBALS), true);
}

/** Matches each script that the basic prelude may not do for. One that matches by chance is only a little slower. */
export function findWebUses(): RegExp {
  const names = listGlobals().flatMap(([name]) => (BASIC_GLOBALS.includes(name) || name === "fetch" ? [] : name));
  const computesNames = /\beval\b|\bglobalThis\b(?!\s*\.(?!fetch\b))/;
  const others = [MAY_BE_APP, READS_STREAM, MAKES_ITERABLE, computesNames].map(({ source }) => source);
  return new RegExp([`\\b(?:${[...names, "subtle"].join("|")})\\b`, ...others].join("|"));
}
