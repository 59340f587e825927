/** All the files that a schema gives, and how the project differs from them. */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join, posix, relative, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { decodeWithLf } from "../../core/text.ts";
import type { Schema, Shape } from "../language/schema.ts";
import type { Project } from "../project.ts";
import type { File } from "./code-file.ts";
import { GENERATED_DIR, HANDLER_DIRS, MARK, SCRIPT_FILE } from "./layout.ts";
import { scriptFile, servedIn } from "./scripts.ts";
import { settingsFiles } from "./settings.ts";
import { apiFile, eventFile, payloadsFile, shapeFile, socketFile } from "./types.ts";

const TEMPLATES = fileURLToPath(new URL("../../../../templates/generated", import.meta.url));

/** From the root, with `/`. */
function scriptsFolder({ root, scriptsDir }: Project): string {
  return relative(root, scriptsDir).replaceAll(sep, "/") || ".";
}

/** By path from the root. A script comes after what it imports, and the settings last, since a gateway may be watching. */
export function generateFiles(schema: Schema, project: Project): Map<string, string> {
  const runtime = filesIn(TEMPLATES, ".", true)
    .sort()
    .map((path): File => [`${GENERATED_DIR}/${path}`, `// ${MARK}\n${readText(join(TEMPLATES, path))}`]);
  const scripts = scriptsFolder(project);
  return new Map([
    ...runtime,
    payloadsFile(schema),
    ...[...schema.shapes.values()].map((shape) => shapeFile(schema, shape)),
    ...[...schema.sent].map((name) => shapeFile(schema, schema.shapes.get(name) as Shape, true)),
    ...schema.apis.map((api) => apiFile(schema, api)),
    ...[...schema.events.values()].map((event) => eventFile(schema, event)),
    ...schema.sockets.map((ws) => socketFile(schema, ws)),
    ...servedIn(schema).map((served) => scriptFile(schema, served, scripts)),
    ...settingsFiles(schema, project),
  ]);
}

/** As git and editors may have saved it. */
function readText(file: string): string {
  return decodeWithLf(readFileSync(file));
}

function isMarked(text: string): boolean {
  return text.slice(0, 1000).includes(MARK);
}

export function isGenerated(file: string): boolean {
  return Boolean(statSync(file, { throwIfNoEntry: false })?.isFile()) && isMarked(readText(file));
}

function filesIn(root: string, dir: string, isDeep: boolean): string[] {
  if (!existsSync(join(root, dir))) return [];
  return readdirSync(join(root, dir), { withFileTypes: true }).flatMap((entry) => {
    const path = posix.join(dir, entry.name);
    if (!entry.isDirectory()) return entry.isFile() && /\.(ts|toml)$/.test(path) ? path : [];
    return isDeep ? filesIn(root, path, true) : [];
  });
}

/** The files in the handlers' folders that export a handler, and are none of `used`. */
export function findUnused(root: string, used: string[]): string[] {
  const names = new Set(used);
  return HANDLER_DIRS.flatMap((dir) => filesIn(root, dir, false)).filter(
    (path) => !names.has(path) && /\bexport\b.*\bhandler\b/.test(readText(join(root, path))),
  );
}

/** Each path is from the root. */
export interface Changes {
  written: Map<string, string>;
  removed: string[];
  /** Files of someone else's that lie where a generated one belongs. */
  foreign: string[];
}

export function findChanges(files: Map<string, string>, project: Project): Changes {
  const { root } = project;
  const changes: Changes = { written: new Map(), removed: [], foreign: [] };
  for (const [path, text] of files) {
    const stats = statSync(join(root, path), { throwIfNoEntry: false });
    const present = stats?.isFile() ? readText(join(root, path)) : "";
    if (stats?.isDirectory() || (present.trim() && !isMarked(present))) changes.foreign.push(path);
    else if (present !== text) changes.written.set(path, text);
  }
  const scripts = filesIn(root, scriptsFolder(project), false).filter((path) => SCRIPT_FILE.test(posix.basename(path)));
  changes.removed = [...scripts, ...filesIn(root, GENERATED_DIR, true)].filter(
    (path) => !files.has(path) && isGenerated(join(root, path)),
  );
  // Where case is ignored, a file that is renamed by its case alone is about to be removed.
  const leaving = new Set(changes.removed.map((path) => path.toLowerCase()));
  for (const [path, text] of leaving.size > 0 ? files : [])
    if (leaving.has(path.toLowerCase())) changes.written.set(path, text);
  return changes;
}

/** With the flag `wx`, a file that exists is an error. */
export function writeFiles(root: string, files: Map<string, string>, flag = "w"): void {
  for (const dir of new Set([...files.keys()].map(dirname))) mkdirSync(join(root, dir), { recursive: true });
  for (const [path, text] of files) writeFileSync(join(root, path), text, { flag });
}

export function applyChanges(root: string, { written, removed }: Changes): void {
  for (const path of removed) rmSync(join(root, path));
  for (const dir of new Set(removed.map(dirname))) {
    if (dir.startsWith(`${GENERATED_DIR}/`) && readdirSync(join(root, dir)).length === 0) rmdirSync(join(root, dir));
  }
  writeFiles(root, written);
}
