/** Module hooks that take the types out of `.ts` files, for a Node that cannot do so itself. */
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";

// An import would pass through tap's hooks, which read and scan the whole file once more.
const { transform } = createRequire(import.meta.url)("esbuild");

const OPTIONS = {
  loader: "ts",
  charset: "utf8",
  sourcemap: "inline",
  sourcesContent: false,
  tsconfigRaw: { compilerOptions: { verbatimModuleSyntax: true } },
};

export async function load(url, context, nextLoad) {
  const file = new URL(url);
  if (file.protocol !== "file:" || !file.pathname.endsWith(".ts")) return nextLoad(url, context);
  const { code } = await transform(await readFile(file), { ...OPTIONS, sourcefile: url });
  return { format: "module", source: code, shortCircuit: true };
}
