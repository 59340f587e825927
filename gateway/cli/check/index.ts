import { listModuleSources } from "../../compile/module/index.ts";
import { displayPath } from "../../config/files.ts";
import { type Inspection, inspectConfig } from "../../config/inspect.ts";
import { type Diagnostic, DiagnosticError } from "../../core/diagnostic.ts";
import type { Guests } from "../../guests.ts";
import { loading } from "./checks.ts";
import { descriptions } from "./descriptions.ts";
import { hostCalls } from "./host-calls.ts";
import { migrations } from "./migrations.ts";
import { moduleSources } from "./module-sources.ts";
import { namedGuests } from "./named-guests.ts";
import type { Check, Project } from "./project.ts";
import { type ScheduleTimes, scheduleTimes } from "./schedule-times.ts";
import { scopes } from "./scopes.ts";
import { withGuests } from "./with-guests.ts";

const CHECKS: Check[] = [namedGuests, moduleSources, loading, hostCalls, descriptions, scopes, migrations];

export interface Report {
  errors: Diagnostic[];
  /** What would stop a start on this machine, but need not on another. */
  warnings: Diagnostic[];
  scripts: number;
  modules: number;
  schedules: ScheduleTimes[];
}

/** In reading order, and once each: two scripts that import a faulty file both report it. */
function tidy(diagnostics: Diagnostic[]): Diagnostic[] {
  const named = diagnostics.map((each) => ({ ...each, file: displayPath(each.file) }));
  const unique = new Map(named.map((each) => [[each.file, each.line, each.column, each.message].join(":"), each]));
  return [...unique].sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true })).map(([, each]) => each);
}

async function runChecks(inspection: Inspection, guests: Guests): Promise<Report> {
  const { config, document, faults, missingFolders, unsetVariables } = inspection;
  const sourceNames = (await listModuleSources(config.server.modules)).map(({ name }) => name);
  const components = guests.modules.all().filter(({ name }) => !sourceNames.includes(name));
  const moduleNames = [...sourceNames, ...components.map(({ name }) => name)];
  const scripts = guests.scripts.all();
  const project: Project = { config, document, scripts, components, moduleNames, invoker: guests.invoker };
  const found = await Promise.all(CHECKS.map((check) => check(project)));
  const errors = tidy([...faults, ...missingFolders, ...found.flat()]);
  return {
    errors,
    warnings: tidy(unsetVariables),
    scripts: scripts.length,
    modules: moduleNames.length,
    schedules: scheduleTimes(config),
  };
}

/** Finds every fault in a project. Settings that cannot be read at all end the search, as they name the folders. */
export async function checkProject(source?: string): Promise<Report> {
  try {
    const inspection = await inspectConfig(source);
    return await withGuests(inspection.config, (guests) => runChecks(inspection, guests));
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return { errors: tidy(error.diagnostics), warnings: [], scripts: 0, modules: 0, schedules: [] };
  }
}
