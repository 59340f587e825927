/** The file from which a script's editor learns the project's modules, scripts, hooks, `env` and `secrets`. */
import { existsSync } from "node:fs";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../../config/index.ts";
import { placeholdersOf } from "../../config/routes/patterns.ts";
import { describeBeside, describeSections, upstreamDescriptionFile } from "../openapi/describe.ts";
import { hasOnlySockets, type OpenApiDocument } from "../openapi/document.ts";
import { hookContractOf, hookTypes } from "../openapi/hook.ts";
import { docComment, TypeWriter } from "../openapi/typescript.ts";
import { DECLARATIONS_FILE, HEADINGS, type Side } from "./declarations-file.ts";
import { replaceFile } from "./replace-file.ts";
import { readSections } from "./sections.ts";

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

/** The members of `Modules`, and the type aliases that they use. A socket is none, since it cannot be called. */
function declareRoutes(callees: Documents): { members: string[]; aliases: string[] } {
  const aliases: string[][] = [];
  const callable = [...callees].filter(([, document]) => !hasOnlySockets(document));
  const members = callable.map(([name, document], index) => {
    const writer = document && new TypeWriter(document, { prefix: `Module${index}` });
    const routes = writer?.routes() ?? [];
    aliases.push(writer?.aliases ?? []);
    const type = routes.length > 0 ? routes.map((route) => `\n      | ${route}`).join("") : " ModuleRoute";
    return `${JSON.stringify(name)}:${type}`;
  });
  return { members, aliases: aliases.flat() };
}

function declareInterface(name: string, members: string[]): string {
  return `  interface ${name} {\n${members.map((member) => `    ${member};\n`).join("")}  }`;
}

function declareKeys(name: string, keys: string[], mark = ""): string {
  const members = [...new Set(keys)].sort().map((key) => `${JSON.stringify(key)}${mark}: string`);
  return declareInterface(name, members);
}

/** The members of `HookContracts`, and the type aliases that they use. */
function declareHooks({ hooks, side }: Declared): { members: string[]; aliases: string[] } {
  const aliases: string[] = [];
  const members = [...hooks].map(([name, document], index) => {
    const contract = hookContractOf(document);
    const { body, response } = hookTypes(contract, side, `Hook${index}`);
    aliases.push(...body.aliases, ...response.aliases);
    return `${docComment(contract.summary)}${JSON.stringify(name)}: { body: ${body.type}; response: ${response.type} }`;
  });
  return { members, aliases };
}

export interface Declared {
  /** Whose scripts they are for. The two see a hook's contract from opposite sides. */
  side: Side;
  /** By the names that `host.call` takes. */
  callees: Documents;
  /** The platform's script for each hook. */
  hooks: Documents;
  env: string[];
  secrets: string[];
  /** The placeholders of the gateway's routes. */
  params?: string[];
}

export function declarationText(declared: Declared): string {
  const [routes, hooks] = [declareRoutes(declared.callees), declareHooks(declared)];
  return [
    HEADINGS[declared.side],
    'import type { AnyBody, ModuleRoute } from "mik-sdk";',
    ...routes.aliases,
    ...hooks.aliases,
    'declare module "mik-sdk" {',
    declareInterface("Modules", routes.members),
    declareInterface("HookContracts", hooks.members),
    declareKeys("Env", declared.env),
    declareKeys("Secrets", declared.secrets),
    ...(declared.params?.length ? [declareKeys("RouteParams", declared.params, "?")] : []),
    "}\n",
  ].join("\n");
}

/** Writes it into the scripts folder, if there is one and the text has changed. Gives the file's path. */
export async function writeDeclarations(config: Config, scripts: Documents = new Map()): Promise<string | undefined> {
  if (!existsSync(config.server.scripts)) return undefined;
  const callees = await describeModules(config.server.modules);
  for (const name of Object.keys(config.upstreams).sort()) {
    callees.set(name, (await describeBeside(upstreamDescriptionFile(config, name)))?.document);
  }
  for (const name of [...scripts.keys()].sort()) callees.set(`script:${name}`, scripts.get(name));
  const hookNames = Object.keys(config.hooks).sort();
  const tables = Object.values(config.scripts);
  const text = declarationText({
    side: "platform",
    callees,
    hooks: new Map(hookNames.map((name) => [name, scripts.get(name)])),
    env: tables.flatMap(({ env }) => Object.keys(env ?? {})),
    secrets: tables.flatMap(({ secrets }) => secrets ?? []),
    params: config.routes
      .filter(({ kind }) => kind === "module" || kind === "script")
      .flatMap(({ host = [], paths }) => placeholdersOf([...host, ...paths.flat()])),
  });

  const file = join(config.server.scripts, DECLARATIONS_FILE);
  if (!existsSync(file) || (await readFile(file, "utf8")) !== text) await replaceFile(file, text);
  return file;
}
