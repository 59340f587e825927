/** What the generator needs of mik.toml. It leaves out the file that it writes itself, which may be absent or stale. */
import { dirname, join, resolve } from "node:path";
import { valueAt } from "../config/document.ts";
import { GENERATED_SETTINGS } from "../config/files.ts";
import { openMain } from "../config/inspect.ts";
import { Layers } from "../config/layers.ts";
import { referenceFaults } from "../config/references.ts";
import { validate } from "../config/schema.ts";
import { DiagnosticError } from "../core/diagnostic.ts";

export const SCHEMA_DIR = "schema";

export interface Project {
  root: string;
  /** mik.toml, which may not exist. */
  settingsFile: string;
  /** That file and those that it includes, less the generated one. */
  inputs: string[];
  /** `unset`: mik.toml has no `include`. `others`: it has one without the generated file. */
  include: "generated" | "unset" | "others";
  scriptsDir: string;
  /** The settings as they are written: with no environment, and with each one laid over them. */
  base: object;
  environments: Map<string, object>;
  /** The names of the events and the databases that any of those declare. */
  events: string[];
  databases: string[];
}

/** Rejects for a fault in the keys that the generator reads. Other keys may name what it has yet to write. */
export async function openProject(source: string | undefined): Promise<Project> {
  const { document, file } = await openMain(source);
  const root = file ? dirname(file) : process.cwd();
  const generated = join(root, GENERATED_SETTINGS);
  const layers = await Layers.open(document, file, generated);

  const chosen = [undefined, ...layers.environments].map((name) => {
    const { data, locate } = layers.choose(name, "the environment");
    const read = { codegen: valueAt(data, ["codegen"]), server: { scripts: valueAt(data, ["server", "scripts"]) } };
    const { sections, faults } = validate(read, []);
    faults.push(...referenceFaults(sections, data).filter(({ path }) => path[0] === "codegen"));
    if (faults.length > 0) throw new DiagnosticError(faults.map(locate));
    return { name, data, scripts: sections.server.scripts };
  });
  const [base] = chosen as [(typeof chosen)[number]];
  const tables = (section: string): [string, unknown][] =>
    chosen.flatMap(({ data }) => Object.entries(valueAt(data, [section]) ?? {}));
  const databases = tables("services").filter(([, table]) => valueAt(table, ["kind"]) === "database");
  const settingsFile = file ?? join(root, "mik.toml");
  const listed = valueAt(document.data, ["include"]) === undefined ? "unset" : "others";
  return {
    root,
    settingsFile,
    inputs: [settingsFile, ...[...layers.included.keys()].filter((each) => each !== generated)],
    include: layers.included.has(generated) ? "generated" : listed,
    scriptsDir: resolve(root, base.scripts.replaceAll("\\", "/")),
    base: base.data,
    environments: new Map(chosen.slice(1).map(({ name, data }) => [name as string, data])),
    events: tables("events").map(([name]) => name),
    databases: [...new Set(databases.map(([name]) => name))],
  };
}
