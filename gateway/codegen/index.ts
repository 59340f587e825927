/** Turns a project's schema files into ordinary scripts and settings, and says where the two have come apart. */
import { isUtf8 } from "node:buffer";
import { existsSync, lstatSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { displayPath, GENERATED_SETTINGS } from "../config/files.ts";
import { type Diagnostic, DiagnosticError, UserError } from "../core/diagnostic.ts";
import { readSchema } from "./language/index.ts";
import type { Schema } from "./language/schema.ts";
import { Faults, listSchemaFiles, readSources } from "./language/source.ts";
import { findUnmigrated } from "./migrations/index.ts";
import { type Handler, listHandlers, stubOf } from "./output/handlers.ts";
import { applyChanges, type Changes, findChanges, findUnused, generateFiles, writeFiles } from "./output/index.ts";
import { type Project, SCHEMA_DIR } from "./project.ts";

const INCLUDE = `include = ["${GENERATED_SETTINGS}"]`;

/** Whether a project has schema files, or generated files that are left from some. */
export function usesSchema(root: string): boolean {
  return existsSync(join(root, GENERATED_SETTINGS)) || listSchemaFiles(join(root, SCHEMA_DIR)).files.length > 0;
}

interface Plan {
  faults: Faults;
  schema: Schema;
  handlers: Handler[];
  missing: Handler[];
  /** Undefined if the schema has errors. */
  changes: Changes | undefined;
}

function plan(project: Project): Plan {
  const { root } = project;
  const faults = new Faults();
  const schema = readSchema(readSources(listSchemaFiles(join(root, SCHEMA_DIR)).files, faults), project.events, faults);
  const exists = (path: string): boolean => Boolean(lstatSync(join(root, path), { throwIfNoEntry: false }));
  const handlers = listHandlers(schema, faults);
  const missing = handlers.filter(({ file }) => !exists(file) && !exists(file.replace(/ts$/, "js")));
  const changes = faults.errors.length > 0 ? undefined : findChanges(generateFiles(schema, project), project);
  for (const path of changes?.foreign ?? []) {
    const message = "a generated file belongs here, but this one was not written by mik codegen";
    faults.errors.push({ file: displayPath(join(root, path)), message, hint: "move it, or rename the declaration" });
  }
  return { faults, schema, handlers, missing, changes };
}

function notIncluded({ settingsFile }: Project): Diagnostic {
  return {
    file: displayPath(settingsFile),
    message: `${GENERATED_SETTINGS} is not included, so the schema's routes, events and schedules are missing`,
    hint: `add it to the list at the top of the file, as in ${INCLUDE}`,
  };
}

/** Puts the line first, where it is in no table. False for a file that has a list already, or is not in UTF-8. */
function addInclude({ include, settingsFile }: Project): boolean {
  const bytes = existsSync(settingsFile) ? readFileSync(settingsFile) : Buffer.alloc(0);
  if (include !== "unset" || !isUtf8(bytes) || bytes.includes(0)) return false;
  const text = bytes.toString();
  const end = text.includes("\r\n") ? "\r\n" : "\n";
  writeFileSync(settingsFile, text.replace(/^\ufeff?/, `$&${INCLUDE}${end}${text.trim() && end}`));
  return true;
}

export interface Generated {
  schema: Schema;
  warnings: Diagnostic[];
  /** How many generated files were written and removed. */
  written: number;
  removed: number;
  /** The new handlers. */
  stubs: string[];
  /** Those that the schema no longer names, if it has changed. They stay as they are. */
  unused: string[];
  hasAddedInclude: boolean;
}

/** Throws a `DiagnosticError`, and changes no file, if the schema has errors. */
export function generate(project: Project): Generated {
  const { root } = project;
  if (!usesSchema(root)) throw new UserError(`There are no .ro files in ${displayPath(join(root, SCHEMA_DIR))}.`);
  const { faults, schema, handlers, missing, changes } = plan(project);
  if (!changes || faults.errors.length > 0) throw new DiagnosticError(faults.errors);
  writeFiles(root, new Map(missing.map((handler) => [handler.file, stubOf(handler)])), "wx");
  applyChanges(root, changes);
  const hasAddedInclude = addInclude(project);
  if (project.include !== "generated" && !hasAddedInclude) faults.warnings.push(notIncluded(project));
  const hasChanged = changes.written.size + changes.removed.length > 0;
  const unused = hasChanged
    ? findUnused(
        root,
        handlers.map(({ file }) => file),
      )
    : [];
  return {
    schema,
    warnings: faults.warnings,
    written: changes.written.size,
    removed: changes.removed.length,
    stubs: missing.map(({ file }) => join(root, file)),
    unused: unused.map((file) => join(root, file)),
    hasAddedInclude,
  };
}

/** What `mik check` reports of the schema. It writes nothing. */
export async function checkSchema(project: Project): Promise<Pick<Faults, "errors" | "warnings">> {
  const { faults, schema, missing, changes } = plan(project);
  const isSound = faults.errors.length === 0;
  for (const { name, place, role, file } of missing) {
    const message = `the ${role === "middleware" ? role : "handler"} "${name}" is missing: there is no ${file}`;
    faults.error(place, message, "run mik codegen for a stub");
  }
  const [first, ...others] = [...(changes?.written.keys() ?? []), ...(changes?.removed ?? [])];
  if (first) {
    const message = `this generated file is stale${others.length > 0 ? `, and so are ${others.length} more` : ""}`;
    faults.warnings.push({ file: displayPath(join(project.root, first)), message, hint: "run mik codegen" });
  }
  if (project.include !== "generated") faults.warnings.push(notIncluded(project));
  if (isSound) faults.warnings.push(...(await findUnmigrated(schema, project)));
  return faults;
}
