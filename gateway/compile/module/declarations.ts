/** The file from which a script's editor learns the project's modules, `env` and `secrets`. */
import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../../config/index.ts";
import { describeBeside, describeSections } from "../openapi/describe.ts";
import { TypeWriter } from "../openapi/typescript.ts";
import { replaceFile } from "./replace-file.ts";
import { readSections } from "./sections.ts";

const FILE_NAME = "mik-env.d.ts";

async function declareModules(modulesDir: string): Promise<{ members: string[]; aliases: string[] }> {
  const members: string[] = [];
  const aliases: string[] = [];
  const items = existsSync(modulesDir) ? await readdir(modulesDir, { withFileTypes: true }) : [];
  const fileNames = items.filter((item) => item.name.endsWith(".wasm") && !item.isDirectory()).map(({ name }) => name);

  for (const [index, fileName] of fileNames.sort().entries()) {
    const file = join(modulesDir, fileName);
    if (!existsSync(file)) continue;
    const { document } = (await describeBeside(file)) ?? describeSections(file, readSections(await readFile(file)));
    const writer = document && new TypeWriter(document, `Module${index}`);
    const routes = writer?.routes() ?? [];
    const type = routes.length > 0 ? routes.map((route) => `\n      | ${route}`).join("") : " ModuleRoute";
    members.push(`${JSON.stringify(fileName.slice(0, -".wasm".length))}:${type}`);
    aliases.push(...(writer?.aliases ?? []));
  }
  return { members, aliases };
}

function declareInterface(name: string, members: string[]): string {
  return `  interface ${name} {\n${members.map((member) => `    ${member};\n`).join("")}  }`;
}

function declareKeys(name: string, keys: string[]): string {
  const members = [...new Set(keys)].sort().map((key) => `${JSON.stringify(key)}: string`);
  return declareInterface(name, members);
}

/** Writes it into the scripts folder, if there is one and the text has changed. Gives the file's path. */
export async function writeDeclarations(config: Config): Promise<string | undefined> {
  if (!existsSync(config.server.scripts)) return undefined;
  const { members, aliases } = await declareModules(config.server.modules);
  const tables = Object.values(config.scripts);
  const envKeys = tables.flatMap(({ env }) => Object.keys(env ?? {}));
  const secretKeys = tables.flatMap(({ secrets }) => secrets ?? []);
  const text = [
    "// Written by `mik build` from mik.toml and the modules. Changes made here are lost.",
    'import type { AnyBody, ModuleRoute } from "mik-sdk";',
    ...aliases,
    'declare module "mik-sdk" {',
    declareInterface("Modules", members),
    declareKeys("Env", envKeys),
    declareKeys("Secrets", secretKeys),
    "}\n",
  ].join("\n");

  const file = join(config.server.scripts, FILE_NAME);
  if (!existsSync(file) || (await readFile(file, "utf8")) !== text) await replaceFile(file, text);
  return file;
}
