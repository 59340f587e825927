/** The file from which a script's editor learns the project's modules, scripts, `env` and `secrets`. */
import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../../config/index.ts";
import { describeBeside, describeSections } from "../openapi/describe.ts";
import type { OpenApiDocument } from "../openapi/document.ts";
import { TypeWriter } from "../openapi/typescript.ts";
import { replaceFile } from "./replace-file.ts";
import { readSections } from "./sections.ts";

const FILE_NAME = "mik-env.d.ts";

/** What each module or script says of its routes, by name. Undefined for one that says nothing. */
export type Documents = Map<string, OpenApiDocument | undefined>;

async function describeModules(modulesDir: string): Promise<Documents> {
  const modules: Documents = new Map();
  const items = existsSync(modulesDir) ? await readdir(modulesDir, { withFileTypes: true }) : [];
  const fileNames = items.filter((item) => item.name.endsWith(".wasm") && !item.isDirectory()).map(({ name }) => name);
  for (const fileName of fileNames.sort()) {
    const file = join(modulesDir, fileName);
    if (!existsSync(file)) continue;
    const { document } = (await describeBeside(file)) ?? describeSections(file, readSections(await readFile(file)));
    modules.set(fileName.slice(0, -".wasm".length), document);
  }
  return modules;
}

/** The members of `Modules`, and the type aliases that they use. */
function declareRoutes(callees: Documents): { members: string[]; aliases: string[] } {
  const aliases: string[] = [];
  const members = [...callees].map(([name, document], index) => {
    const writer = document && new TypeWriter(document, `Module${index}`);
    const routes = writer?.routes() ?? [];
    aliases.push(...(writer?.aliases ?? []));
    const type = routes.length > 0 ? routes.map((route) => `\n      | ${route}`).join("") : " ModuleRoute";
    return `${JSON.stringify(name)}:${type}`;
  });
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
export async function writeDeclarations(config: Config, scripts: Documents = new Map()): Promise<string | undefined> {
  if (!existsSync(config.server.scripts)) return undefined;
  const callees = await describeModules(config.server.modules);
  for (const name of [...scripts.keys()].sort()) callees.set(`script:${name}`, scripts.get(name));
  const { members, aliases } = declareRoutes(callees);
  const tables = Object.values(config.scripts);
  const envKeys = tables.flatMap(({ env }) => Object.keys(env ?? {}));
  const secretKeys = tables.flatMap(({ secrets }) => secrets ?? []);
  const text = [
    "// Written by `mik build` from mik.toml, the modules and the scripts. Changes made here are lost.",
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
