/** Bundles the console, and the app behind a page's link, into dist/console/, beside their libraries' licences. */
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

const sources = fileURLToPath(new URL("../console", import.meta.url));
const outdir = join(sources, "../dist/console");
const notice = "/*! The licences of the libraries in this file are in licenses.txt, beside it. */";

const { metafile } = await build({
  absWorkingDir: sources,
  entryPoints: [
    "main.tsx",
    { in: "styles/index.css", out: "main" },
    "icon.svg",
    { in: "page/main.tsx", out: "page" },
    { in: "page/index.css", out: "page" },
  ],
  outdir,
  bundle: true,
  minify: true,
  format: "esm",
  target: ["chrome120", "firefox121", "safari17.2"],
  loader: { ".svg": "copy" },
  banner: { js: notice, css: notice },
  metafile: true,
});

const packages = Object.keys(metafile.inputs).flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []);
const licences = [...new Set(packages)].sort().map((folder) => {
  const read = (file) => readFileSync(join(sources, folder, file), "utf8");
  const { name, version } = JSON.parse(read("package.json"));
  return `${name} ${version}\n\n${read("LICENSE").trim()}\n`;
});
writeFileSync(join(outdir, "licenses.txt"), licences.join("\n---\n\n"));
