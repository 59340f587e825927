import type { ImportDeclaration } from "acorn";
import { build } from "esbuild";
import { SDK_MODULE } from "../../sandbox/script/code.ts";
import { nameOf } from "./outline.ts";

/** Defines `__mik_z`. The bundler is given zod's own names and files, and nothing that the tenant wrote. */
async function zodFor(code: string): Promise<string> {
  const [zod, { LINKED_ZOD, linkZod }] = await Promise.all([import("zod"), import("../bundling/zod.ts")]);
  const words = new Set(code.match(/\w+/g));
  const names = Object.keys(zod).filter((name) => words.has(name) && name !== "z" && name !== "default");
  const { outputFiles } = await build({
    stdin: { contents: `export { ${names} } from "${LINKED_ZOD}"` },
    plugins: [linkZod(code)],
    bundle: true,
    write: false,
    globalName: "__mik_z",
    target: "es2023",
    // It shares a scope with the script, where this is a likely name for a constant.
    define: { URL: "globalThis.URL" },
    minifyWhitespace: true,
    legalComments: "none",
  });
  return outputFiles.map(({ text }) => text).join("");
}

/**
 * Replaces a script's imports of `mik-sdk` with a preamble that binds the same names to the engine's copy. In `body`,
 * everything else keeps its line and column.
 */
export async function link(code: string, imports: ImportDeclaration[]): Promise<{ preamble: string; body: string }> {
  const bindings: string[] = [];
  const pieces: string[] = [];
  let usesZod = false;
  let copiedTo = 0;
  const mentionsZod = /\bz\b/.test(code);
  for (const { start, end, specifiers } of imports) {
    pieces.push(code.slice(copiedTo, start), ";".padEnd(end - start));
    copiedTo = end;
    for (const specifier of specifiers) {
      const name = specifier.type === "ImportSpecifier" ? nameOf(specifier.imported) : undefined;
      const whole = mentionsZod ? "{...__mik_sdk,z:__mik_z}" : "__mik_sdk";
      const value = name === "z" ? "__mik_z" : name ? `__mik_sdk.${name}` : whole;
      usesZod ||= value.includes("__mik_z");
      bindings.push(`const ${specifier.local.name}=${value};`);
    }
  }
  const zod = usesZod ? await zodFor(code) : "";
  const body = (pieces.join("") + code.slice(copiedTo)).replace(/^#!/, "//");
  return { preamble: `import*as __mik_sdk from"${SDK_MODULE}";${zod}${bindings.join("")}\n`, body };
}
