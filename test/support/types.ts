import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import { ROOT } from "./gateway.ts";

/** Makes `mik-sdk` importable in a project's folder, as installing it would. */
function linkSdk(dir) {
  if (existsSync(join(dir, "node_modules"))) return;
  mkdirSync(join(dir, "node_modules"));
  symlinkSync(ROOT, join(dir, "node_modules", "mik-sdk"), "junction");
  writeFileSync(join(dir, "package.json"), '{ "type": "module" }');
}

/** What the TypeScript compiler, set to strict, says of a project's `files`. Empty when they compile. */
export function typeErrors(dir, files, options = {}) {
  linkSdk(dir);
  const program = ts.createProgram(
    files.map((file) => join(dir, file)),
    {
      strict: true,
      noEmit: true,
      allowImportingTsExtensions: true,
      target: ts.ScriptTarget.ES2023,
      module: ts.ModuleKind.NodeNext,
      types: ["node"],
      typeRoots: [join(ROOT, "node_modules", "@types")],
      ...options,
    },
  );
  // Only these files, which is quick and, unlike `skipLibCheck`, takes in declaration files.
  const sources = program.getRootFileNames().map((name) => program.getSourceFile(name));
  const found = sources.flatMap((file) => [
    ...program.getSyntacticDiagnostics(file),
    ...program.getSemanticDiagnostics(file),
  ]);
  return ts.formatDiagnostics(found, {
    getCanonicalFileName: String,
    getCurrentDirectory: () => dir,
    getNewLine: () => "\n",
  });
}
