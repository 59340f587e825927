/** Makes one document of mik.toml, the files that it includes, and the environment that is laid over them. */
import { realpath } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { type Diagnostic, DiagnosticError } from "../core/diagnostic.ts";
import { type Fingerprint, fingerprint } from "../core/fingerprint.ts";
import { type ConfigDocument, formatPath, type KeyFault, type KeyPath, tomlDocument, valueAt } from "./document.ts";
import { displayPath, GENERATED_SETTINGS, readSettingsFile } from "./files.ts";
import { suggest } from "./suggest.ts";
import { bareRecord, isTable, NAME, NAME_RULE } from "./values.ts";

const MAX_FILES = 100;

/** The lists that each file and environment adds to, and the keys by which two items of one are the same item. */
const JOINED_LISTS = new Map([
  ["routes", ["host", "path", "methods"]],
  ["schedules", ["name"]],
]);

/** Keys of which a table takes one. An environment that sets one takes the others away. */
const ALTERNATIVES: [table: RegExp, keys: string[]][] = [
  [/^(services|upstreams)\.[^/]+$/, ["url", "url_env", "urls"]],
  [/^auth$/, ["jwks_url", "public_key", "secret_env"]],
];

/** A value, and where it was written. One that was put together from several places has `parts`. */
interface Written {
  value: unknown;
  document: ConfigDocument;
  path: KeyPath;
  parts?: Map<PropertyKey, Written>;
}

function partsOf(written: Written): Map<PropertyKey, Written> {
  const { value, document, path, parts } = written;
  if (parts) return new Map(parts);
  const entries: [PropertyKey, unknown][] = Array.isArray(value) ? [...value.entries()] : Object.entries(value ?? {});
  return new Map(entries.map(([key, part]) => [key, { value: part, document, path: [...path, key] }]));
}

function withParts(whole: Written, parts: Map<PropertyKey, Written>): Written {
  const entries = [...parts].map(([key, { value }]) => [key as string, value] as const);
  return { ...whole, parts, value: Array.isArray(whole.value) ? entries.map(([, item]) => item) : bareRecord(entries) };
}

/** Finds the fault in the file that its key came from. */
function locate(written: Written, fault: KeyFault): Diagnostic {
  const [key, ...below] = fault.path;
  const part = written.parts?.get(key as PropertyKey);
  if (part) return locate(part, { ...fault, path: below });
  return written.document.locate({ ...fault, path: [...written.path, ...fault.path] });
}

/** Tables are merged key by key. `settle` decides between two values of any other kind. */
function merge(
  under: Written,
  over: Written,
  path: KeyPath,
  settle: (under: Written, over: Written, path: KeyPath) => Written,
  displaces: (path: KeyPath, key: PropertyKey) => PropertyKey[] = () => [],
): Written {
  if (!isTable(under.value) || !isTable(over.value)) return settle(under, over, path);
  const [parts, added] = [partsOf(under), partsOf(over)];
  for (const key of added.keys()) for (const other of displaces(path, key)) parts.delete(other);
  for (const [key, part] of added) {
    const earlier = parts.get(key);
    parts.set(key, earlier ? merge(earlier, part, [...path, key], settle, displaces) : part);
  }
  return withParts(path.length === 0 && over.path.length === 0 ? over : under, parts);
}

/** Undefined unless both values are one of the `JOINED_LISTS`. */
function identityKeys(one: Written, other: Written, path: KeyPath): string[] | undefined {
  const isSection = path.length === (path[0] === "env" ? 3 : 1);
  return isSection && Array.isArray(one.value) && Array.isArray(other.value)
    ? JOINED_LISTS.get(String(path.at(-1)))
    : undefined;
}

/** An environment's routes and schedules go before the others, and in place of those that they repeat. An empty list leaves none. */
function layOver(under: Written, over: Written, path: KeyPath): Written {
  const keys = identityKeys(under, over, path);
  const own = keys ? [...partsOf(over).values()] : [];
  if (own.length === 0) return over;
  const identityOf = ({ value }: Written): string => JSON.stringify(keys?.map((key) => valueAt(value, [key])));
  const repeated = new Set(own.map(identityOf));
  const others = [...partsOf(under).values()].filter((item) => !repeated.has(identityOf(item)));
  return withParts(over, new Map([...own, ...others].entries()));
}

function alternativesTo(table: KeyPath, key: PropertyKey): string[] {
  const found = ALTERNATIVES.find(([pattern, keys]) => pattern.test(formatPath(table)) && keys.includes(String(key)));
  return found?.[1] ?? [];
}

function hintIfAbsent(file: string): string | undefined {
  if (file.includes("*")) return "name each file: patterns are not expanded";
  return basename(file) === GENERATED_SETTINGS ? "run mik codegen" : undefined;
}

/** The settings of all the files together, before an environment is chosen. */
export class Layers {
  /** The included files by their absolute paths, each with its state just before it was read. */
  readonly included: Fingerprint = new Map();
  readonly faults: Diagnostic[] = [];
  readonly #realPaths = new Set<string>();
  #all!: Written;
  #leftOut: string | undefined;

  /**
   * Rejects if an included file cannot be read as TOML. Without `file`, they are looked for in the working folder.
   * `leftOut` is one that is listed in `included` if it is, but not read.
   */
  static async open(document: ConfigDocument, file: string | undefined, leftOut?: string): Promise<Layers> {
    const layers = new Layers();
    layers.#leftOut = leftOut;
    if (file) await layers.#note(file);
    layers.#all = await layers.#withIncluded(document, file ? dirname(file) : process.cwd());
    layers.#checkEnvironments();
    return layers;
  }

  get environments(): string[] {
    const tables = valueAt(this.#all.value, ["env"]);
    return isTable(tables) ? Object.keys(tables).filter((name) => isTable(tables[name])) : [];
  }

  /** The settings with `[env.<name>]` laid over them. `source` is where the name came from, for when there is none such. */
  choose(name: string | undefined, source: string): ConfigDocument {
    let chosen = this.#all;
    if (name !== undefined && !this.environments.includes(name)) {
      const known = this.environments.length > 0 ? `there are: ${this.environments.join(", ")}` : "there are none";
      const hint = suggest(name, this.environments) ?? `${known}. An empty [env.${name}] changes nothing`;
      const { file } = locate(chosen, { path: [], message: "" });
      throw new DiagnosticError([{ file, message: `${source} is "${name}", but there is no [env.${name}]`, hint }]);
    }
    if (valueAt(chosen.value, ["env"]) !== undefined) {
      const parts = partsOf(chosen);
      const overlay = name !== undefined && partsOf(parts.get("env") as Written).get(name);
      parts.delete("env");
      chosen = withParts(chosen, parts);
      if (overlay) chosen = merge(chosen, overlay, [], layOver, alternativesTo);
    }
    return { data: chosen.value as object, locate: (fault) => locate(chosen, fault) };
  }

  /** False for a file that has been read already, by this name or another. */
  async #note(file: string): Promise<boolean> {
    const real = await realpath(file);
    if (this.#realPaths.has(real)) return false;
    this.#realPaths.add(real);
    return true;
  }

  /** What is included comes first, as the key does in the file. */
  async #withIncluded(document: ConfigDocument, dir: string): Promise<Written> {
    const whole: Written = { value: document.data, document, path: [] };
    const listed = valueAt(document.data, ["include"]);
    if (listed === undefined) return whole;
    const included: Written[] = [];
    for (const [index, name] of [listed].flat().entries()) {
      const refuse = (message: string, hint?: string): never => {
        throw new DiagnosticError([document.locate({ path: ["include", index], message, hint })]);
      };
      if (typeof name !== "string" || name === "") refuse('include must be a list of files, such as ["routes.toml"]');
      const file = resolve(dir, (name as string).replaceAll("\\", "/"));
      for (const [path, state] of await fingerprint([file])) this.included.set(path, state);
      if (file === this.#leftOut) continue;
      const text =
        (await readSettingsFile(file)) ?? refuse(`there is no file ${displayPath(file)}`, hintIfAbsent(file));
      if (!(await this.#note(file))) refuse(`${displayPath(file)} is included twice, or includes itself`);
      if (this.#realPaths.size > MAX_FILES) refuse(`the settings may be in ${MAX_FILES} files`);
      included.push(await this.#withIncluded(tomlDocument(displayPath(file), text), dirname(file)));
    }
    const own = partsOf(whole);
    own.delete("include");
    return [...included, withParts(whole, own)].reduce((under, over) => merge(under, over, [], this.#join));
  }

  /** Settles a key that two files set. Differing values are a fault, since one file's author would not see theirs was lost. */
  readonly #join = (first: Written, second: Written, path: KeyPath): Written => {
    if (identityKeys(first, second, path)) {
      return withParts(first, new Map([...partsOf(first).values(), ...partsOf(second).values()].entries()));
    }
    if (isDeepStrictEqual(first.value, second.value)) return first;
    const { file, line } = locate(first, { path: [], message: "" });
    const message = `${formatPath(path)} is also set in ${file}:${line}`;
    this.faults.push(
      locate(second, { path: [], at: "key", message, hint: "keep one, or move one to an [env.<name>]" }),
    );
    return first;
  };

  #checkEnvironments(): void {
    const tables = valueAt(this.#all.value, ["env"]) ?? {};
    const fault = (path: KeyPath, rule: string, hint?: string): unknown =>
      this.faults.push(locate(this.#all, { path, message: `${formatPath(path)} ${rule}`, hint }));
    const hint = "write [env.production.server] and the like. A guest's variables go below [scripts.<name>.env]";
    if (!isTable(tables)) return void fault(["env"], "must be a table", hint);
    for (const [name, table] of Object.entries(tables)) {
      if (!isTable(table)) fault(["env", name], "must be a table", hint);
      else if (!NAME.test(name)) fault(["env", name], NAME_RULE);
    }
  }
}
