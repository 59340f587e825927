/** mik.generated.toml: the routes, events, schedules and script tables of a schema. */
import { isDeepStrictEqual } from "node:util";
import { valueAt } from "../../config/document.ts";
import { GENERATED_SETTINGS, MAX_FILE_BYTES } from "../../config/files.ts";
import { formatPath, inRouteOrder } from "../language/paths.ts";
import type { Endpoint, Schema } from "../language/schema.ts";
import type { Project } from "../project.ts";
import type { File } from "./code-file.ts";
import { GENERATED_DIR, MARK, type Served, scriptName } from "./layout.ts";
import { servedIn } from "./scripts.ts";

/** A run has no user, and no caller to count. */
const ONLY_FOR_REQUESTS = ["scopes", "rate_limit"];
/** Leaves room for the mark and the `include`. */
const MAX_PART_BYTES = MAX_FILE_BYTES - 8192;

function key(name: string): string {
  return /^[\w-]+$/.test(name) ? name : value(name);
}

/** JSON's strings are TOML's too, apart from one control character. */
function value(given: unknown): string {
  if (Array.isArray(given)) return `[${given.map(value).join(", ")}]`;
  if (typeof given !== "object" || given === null) return JSON.stringify(given).replaceAll("\x7f", "\\u007f");
  return `{ ${pairs(given).join(", ")} }`;
}

function pairs(keys: object): string[] {
  return Object.entries(keys).map(([name, given]) => `${key(name)} = ${value(given)}`);
}

function table(header: string, keys: object): string {
  return `\n${[header, ...pairs(keys)].join("\n")}\n`;
}

/** What `[codegen]` gives a script, less the keys that mik.toml has in the script's own table. */
function sharedKeys(settings: object, served: Served): [string, unknown][] {
  const isLeftOut = (name: string): boolean =>
    valueAt(settings, ["scripts", scriptName(served), name]) !== undefined ||
    (!("segments" in served) && ONLY_FOR_REQUESTS.includes(name));
  return Object.entries({ public: false, ...(valueAt(settings, ["codegen"]) as object) }).filter(
    ([name]) => !isLeftOut(name),
  );
}

function scriptTables({ base, environments }: Project, served: Served): string[] {
  const path = `scripts.${scriptName(served)}`;
  const usual = Object.fromEntries(sharedKeys(base, served));
  const overlays = [...environments].flatMap(([name, settings]) => {
    const changed = sharedKeys(settings, served).filter(([each, given]) => !isDeepStrictEqual(given, usual[each]));
    return changed.length > 0 ? table(`[env.${key(name)}.${path}]`, Object.fromEntries(changed)) : [];
  });
  return [table(`[${path}]`, usual), ...overlays];
}

/** To the gateway, `{tenant}` is one of its own tenants. A handler takes its parameters from the path, not by these names. */
function routePath({ segments }: Endpoint): string {
  return formatPath(segments).replace("{tenant}", "{tenant-id}");
}

function tablesOf(schema: Schema, project: Project): string[] {
  const all = servedIn(schema);
  const heard = new Map(all.filter(({ keyword }) => keyword === "event").map((each) => [each.name, scriptName(each)]));
  const events = new Set([...schema.events.keys(), ...all.flatMap(({ triggers }) => triggers.map(({ name }) => name))]);
  return [
    ...inRouteOrder([...schema.apis, ...schema.sockets]).map((each) =>
      table("[[routes]]", { path: routePath(each), methods: [each.method], script: scriptName(each) }),
    ),
    ...[...events].map((name) => table(`[events.${name}]`, heard.has(name) ? { scripts: [heard.get(name)] } : {})),
    ...schema.crons.map((each) =>
      table("[[schedules]]", { name: each.name, cron: each.schedule, script: scriptName(each) }),
    ),
    ...all.flatMap((served) => scriptTables(project, served)),
  ];
}

/** One file, unless it would be larger than the gateway reads. It then includes the others, whose routes come first. */
export function settingsFiles(schema: Schema, project: Project): File[] {
  const parts = [""];
  let sizeBytes = 0;
  for (const text of tablesOf(schema, project)) {
    sizeBytes += Buffer.byteLength(text);
    if (sizeBytes > MAX_PART_BYTES) {
      parts.push("");
      sizeBytes = Buffer.byteLength(text);
    }
    parts[parts.length - 1] += text;
  }
  const last = parts.pop();
  const others = parts.map((text, at): File => [`${GENERATED_DIR}/part-${at + 1}.toml`, `# ${MARK}\n${text}`]);
  const include = others.length > 0 ? `include = ${value(others.map(([path]) => path))}\n` : "";
  return [...others, [GENERATED_SETTINGS, `# ${MARK}\n${include}${last}`]];
}
