import type { ImportDeclaration } from "acorn";
import { build } from "esbuild";
import * as api from "../../../sdk/runtime/api.ts";
import { SDK_MODULE } from "../../sandbox/script/code.ts";
import { BUNDLED_EXPORTS } from "../bundling/options.ts";
import { nameOf } from "./outline.ts";

/** Defines `__mik_parts`. The bundler is given the SDK's and zod's own names and files, and nothing that the tenant wrote. */
async function bundleParts(parts: Set<string>, code: string): Promise<string> {
  const [zod, { LINKED_ZOD, linkZod }, { linkSdk }] = await Promise.all([
    import("zod"),
    import("../bundling/zod.ts"),
    import("../bundling/sdk.ts"),
  ]);
  const words = new Set(code.match(/\w+/g));
  const names = Object.keys(zod).filter((name) => words.has(name) && name !== "z" && name !== "default");
  const z = `import { ${names.map((name) => `${name} as z_${name}`)} } from "${LINKED_ZOD}";
    export const z = { ${names.map((name) => `${name}: z_${name}`)} };`;
  const { outputFiles } = await build({
    stdin: { contents: Array.from(parts, (part) => (part === "z" ? z : BUNDLED_EXPORTS[part])).join("") },
    plugins: [linkSdk(`export const { ${Object.keys(api)} } = __mik_sdk;`), linkZod(code)],
    bundle: true,
    write: false,
    globalName: "__mik_parts",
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
  const parts = new Set<string>();
  let copiedTo = 0;
  for (const { start, end, specifiers } of imports) {
    pieces.push(code.slice(copiedTo, start), ";".padEnd(end - start));
    copiedTo = end;
    for (const specifier of specifiers) {
      const name = specifier.type === "ImportSpecifier" ? nameOf(specifier.imported) : undefined;
      const wanted = Object.keys(BUNDLED_EXPORTS).filter((part) =>
        name ? part === name : new RegExp(`\\b${part}\\b`).test(code),
      );
      for (const part of wanted) parts.add(part);
      const whole = wanted.length > 0 ? "{...__mik_sdk,...__mik_parts}" : "__mik_sdk";
      const value = name ? `${wanted.length > 0 ? "__mik_parts" : "__mik_sdk"}.${name}` : whole;
      bindings.push(`const ${specifier.local.name}=${value};`);
    }
  }
  const bundled = parts.size > 0 ? await bundleParts(parts, code) : "";
  const body = (pieces.join("") + code.slice(copiedTo)).replace(/^#!/, "//");
  return { preamble: `import*as __mik_sdk from"${SDK_MODULE}";${bundled}${bindings.join("")}\n`, body };
}
