/** Runs before each test file, after tap's own loaders. `.taprc` names it. */
import { readFileSync } from "node:fs";
import Module from "node:module";
import { dirname, resolve } from "node:path";
import processOnSpawn from "process-on-spawn";
import { release } from "./hold-hooks.cjs";

// For coverage, which is off, tap would put its loader into every process that a test or the gateway starts, even one
// with an empty NODE_OPTIONS. Without it they start as they do for users, and much sooner.
processOnSpawn.removeAllListeners();
release();

/** The comments and imports that a file starts with. An import further down is part of a guest's source. */
const HEAD = /^(?:\s|\/\/.*|\/\*.*?\*\/|\/\*\*\n(?: \*.*\n)+|import [^;]*;)*/;

/** The packages that `entry` imports, itself or through other TypeScript files. One that is missed only loads later. */
function packagesOf(entry) {
  const files = new Set([entry]);
  const packages = new Set();
  for (const file of files) {
    const [head] = HEAD.exec(readFileSync(file, "utf8"));
    for (const [, name] of head.matchAll(/^import (?!type )[^;]*"(.+)";/gm)) {
      if (!name.startsWith(".")) packages.add(name);
      else if (name.endsWith(".ts")) files.add(resolve(dirname(file), name));
    }
  }
  return packages;
}

if (!process.features.typescript) {
  // Once there is a hook, every import goes through another thread, and the gateway takes nearly twice as long to load.
  // So what needs no hook is loaded first.
  const entry = process.argv[1];
  if (entry?.endsWith(".test.ts")) for (const name of packagesOf(entry)) await import(name);
  Module.register("./strip-types.js", import.meta.url);
}
