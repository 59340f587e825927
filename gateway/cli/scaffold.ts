import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { cp, mkdir, mkdtemp, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, join, resolve } from "node:path";
import { generate } from "../codegen/index.ts";
import { writeMigration } from "../codegen/migrations/index.ts";
import { openProject } from "../codegen/project.ts";
import { UserError } from "../core/diagnostic.ts";
import { manifest, PACKAGE_ROOT } from "./manifest.ts";

const TEMPLATES = join(PACKAGE_ROOT, "templates");
const COMMON = ["gitignore", "tsconfig.json", "tsconfig.test.json"];
/** The files that each template takes from the starter. Its package.json is laid over the starter's. */
const FROM_STARTER = { starter: [], schema: COMMON, rust: [...COMMON, "mik.toml", "scripts"] };
export type Template = keyof typeof FROM_STARTER;
const TARBALL = `${manifest.name}-${manifest.version}.tgz`;

/** What a folder may hold and still count as empty. */
const HARMLESS = new Set([".git", ".DS_Store", "Thumbs.db", "desktop.ini"]);

/** Whether npm succeeded; it reports its own errors. Windows runs it through a shell, so `args` must be constants. */
async function npm(args: string[], cwd: string): Promise<boolean> {
  const shell = process.platform === "win32";
  const child = spawn("npm", [...args, "--loglevel=error"], { cwd, shell, stdio: ["ignore", "ignore", "inherit"] });
  const [exitCode] = await once(child, "exit").catch((error: Error) => {
    throw new UserError(`npm cannot be started: ${error.message}`);
  });
  return exitCode === 0;
}

function writeJson(file: string, value: unknown): Promise<void> {
  return writeFile(file, `${JSON.stringify(value, null, 2)}\n`);
}

/**
 * Packs the running copy of this package, however it was obtained, so that the project installs on any machine.
 * The copy has no `scripts`, because npm runs `prepare` when it packs, and that needs the sources.
 */
async function packSelf(destination: string): Promise<void> {
  const staging = await mkdtemp(join(tmpdir(), "mik-pack-"));
  try {
    for (const path of [...manifest.files, "LICENSE"].filter((each) => existsSync(join(PACKAGE_ROOT, each)))) {
      await cp(join(PACKAGE_ROOT, path), join(staging, path), { recursive: true });
    }
    await writeJson(join(staging, "package.json"), { ...manifest, scripts: undefined, devDependencies: undefined });
    if (!(await npm(["pack"], staging))) throw new UserError(`npm could not pack ${manifest.name}.`);
    await cp(join(staging, TARBALL), destination);
  } finally {
    await rm(staging, { recursive: true, force: true });
  }
}

async function isVacant(dir: string): Promise<boolean> {
  if (!existsSync(dir)) return true;
  return (await stat(dir)).isDirectory() && (await readdir(dir)).every((name) => HARMLESS.has(name));
}

function packageName(dir: string): string {
  const words = basename(resolve(dir))
    .toLowerCase()
    .match(/[a-z\d]+/g);
  const name = words?.join("-");
  return name && name !== manifest.name ? name : "app";
}

async function packageOf(template: string): Promise<{ scripts: object }> {
  return JSON.parse(await readFile(join(TEMPLATES, template, "package.json"), "utf8"));
}

async function generateFirst(dir: string): Promise<void> {
  const project = await openProject(dir);
  await writeMigration(generate(project).schema, project, { name: "models" });
}

/** Never overwrites a file. */
export async function createProject(dir: string, template: Template): Promise<void> {
  if (!(await isVacant(dir))) throw new UserError(`${dir} already exists and is not an empty folder.`);
  await mkdir(dir, { recursive: true });
  await packSelf(join(dir, "vendor", TARBALL));
  for (const path of FROM_STARTER[template]) {
    await cp(join(TEMPLATES, "starter", path), join(dir, path), { recursive: true });
  }
  await cp(join(TEMPLATES, template), dir, { recursive: true });
  // npm leaves files named .gitignore out of packages.
  await rename(join(dir, "gitignore"), join(dir, ".gitignore"));
  const [starter, own] = [await packageOf("starter"), await packageOf(template)];
  await writeJson(join(dir, "package.json"), {
    name: packageName(dir),
    ...starter,
    scripts: { ...starter.scripts, ...own.scripts },
    dependencies: { [manifest.name]: `file:vendor/${TARBALL}` },
  });
  if (template === "schema") await generateFirst(dir);
}

export async function installDependencies(dir: string): Promise<void> {
  if (await npm(["install", "--prefer-offline", "--no-audit", "--no-fund"], dir)) return;
  throw new UserError(`The project is complete, but npm install failed: run it again in ${dir}.`);
}
