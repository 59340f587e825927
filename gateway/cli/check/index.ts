import { dirname } from "node:path";
import { checkSchema, usesSchema } from "../../codegen/index.ts";
import { isGenerated } from "../../codegen/output/index.ts";
import { openProject } from "../../codegen/project.ts";
import { listModuleSources } from "../../compile/module/index.ts";
import { ScheduleError } from "../../config/cron/english.ts";
import { Timetable } from "../../config/cron/timetable.ts";
import { displayPath } from "../../config/files.ts";
import type { Config } from "../../config/index.ts";
import { configPath, type Inspection, inspectConfig } from "../../config/inspect.ts";
import { type Diagnostic, DiagnosticError, formatDiagnostic } from "../../core/diagnostic.ts";
import type { Guests } from "../../guests.ts";
import { count, formatWarning } from "../output.ts";
import { CHECKS, type Project, WARNING_CHECKS } from "./checks.ts";
import { withGuests } from "./with-guests.ts";

const NEXT_TIMES = 3;

interface ScheduleTimes {
  name: string;
  /** Its `cron`, as cron fields. */
  patterns: string[];
  timezone: string;
  /** Empty when it is disabled, or its times have all passed. */
  next: Date[];
}

interface Report {
  errors: Diagnostic[];
  /** What may not be as meant, and what would stop a start on this machine but need not on another. */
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
  const { config, document, faults, missingFolders, deadRoutes, unsetVariables, warnings } = inspection;
  const sourceNames = (await listModuleSources(config.server.modules)).map(({ name }) => name);
  const components = guests.modules.all().filter(({ name }) => !sourceNames.includes(name));
  const moduleNames = [...sourceNames, ...components.map(({ name }) => name)];
  const scripts = guests.scripts.all();
  const project: Project = { config, document, scripts, components, moduleNames, invoker: guests.invoker };
  const found = await Promise.all(CHECKS.map((each) => each(project)));
  const doubts = await Promise.all(WARNING_CHECKS.map((each) => each(project)));
  const errors = tidy([...faults, ...missingFolders, ...deadRoutes, ...found.flat()]);
  return {
    errors,
    warnings: tidy([...unsetVariables, ...warnings, ...doubts.flat()]),
    scripts: scripts.length,
    modules: moduleNames.length,
    schedules: scheduleTimes(config),
  };
}

function check(inspection: Inspection): Promise<Report> {
  return withGuests(inspection.config, (guests) => runChecks(inspection, guests));
}

/** A fault that only some of the reports have says which. The first is that of no environment. */
function combine(reports: [when: string, report: Report][], part: "errors" | "warnings"): Diagnostic[] {
  const found = new Map<string, { fault: Diagnostic; when: string[] }>();
  for (const [when, report] of reports) {
    for (const fault of report[part]) {
      // An environment's routes change the numbers of the others.
      const key = [fault.file, fault.line, fault.column, fault.message.replace(/\[\d+\]/g, "")].join(":");
      found.set(key, { fault: found.get(key)?.fault ?? fault, when: [...(found.get(key)?.when ?? []), when] });
    }
  }
  const told = [...found.values()].map(({ fault, when }) =>
    when.length === reports.length ? fault : { ...fault, message: `${fault.message} (with ${when.join(" or ")})` },
  );
  return tidy(told);
}

/** In `env`, or else with no environment and in each one. Settings that cannot be read at all end the search. */
async function checkEnvironments(source?: string, env?: string): Promise<Report> {
  try {
    // This also refuses a `MIK_ENV` that names nothing.
    const chosen = await inspectConfig(source, { env });
    if (env !== undefined || chosen.environments.length === 0) return await check(chosen);
    const base = await check(await inspectConfig(source, { env: null }));
    const reports: [string, Report][] = [["no --env", base]];
    for (const name of chosen.environments)
      reports.push([`--env ${name}`, await check(await inspectConfig(source, { env: name }))]);
    return { ...base, errors: combine(reports, "errors"), warnings: combine(reports, "warnings") };
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return { errors: tidy(error.diagnostics), warnings: [], scripts: 0, modules: 0, schedules: [] };
  }
}

async function schemaFaults(source: string | undefined): Promise<Pick<Report, "errors" | "warnings">> {
  try {
    return await checkSchema(await openProject(source));
  } catch (error) {
    if (!(error instanceof DiagnosticError)) throw error;
    return { errors: error.diagnostics, warnings: [] };
  }
}

/** Finds every fault in a project. */
export async function checkProject(source?: string, env?: string): Promise<Report> {
  const report = await checkEnvironments(source, env);
  if (!usesSchema(dirname(configPath(source)))) return report;
  const { errors, warnings } = await schemaFaults(source);
  // What is wrong with the schema is told there, and not again where it shows in the files that were made from it.
  const own = errors.length > 0 ? report.errors.filter(({ file }) => !isGenerated(file)) : report.errors;
  const told = new Set(warnings.map(({ message }) => message));
  const cautions = report.warnings.filter(({ message }) => !told.has(message));
  return { ...report, errors: tidy([...own, ...errors]), warnings: tidy([...cautions, ...warnings]) };
}

/** Leaves out the schedules whose `cron` is at fault, which the configuration has reported. */
function scheduleTimes({ schedules }: Config): ScheduleTimes[] {
  return schedules.flatMap(({ name, cron, timezone, enabled }) => {
    try {
      const timetable = new Timetable(cron, timezone);
      const next = timetable.upcoming(Date.now(), enabled ? NEXT_TIMES : 0);
      return { name, patterns: timetable.patterns, timezone, next };
    } catch (thrown) {
      if (thrown instanceof ScheduleError) return [];
      throw thrown;
    }
  });
}

function formatScheduleTimes({ name, patterns, timezone, next }: ScheduleTimes): string {
  const local = new Intl.DateTimeFormat("en-GB", { timeZone: timezone, dateStyle: "full", timeStyle: "long" });
  const times = next.length > 0 ? next.map((time) => local.format(time)) : ["no next time"];
  return [`Schedule "${name}": ${patterns.join(" and ")} in ${timezone}`, ...times].join("\n  ");
}

export function formatReport({ errors, warnings, modules, scripts, schedules }: Report): string {
  const checked = `${count(modules, "module")} and ${count(scripts, "script")}`;
  const summary = errors.length > 0 ? count(errors.length, "error") : `No errors in ${checked}`;
  const faults = [...errors.map(formatDiagnostic), ...warnings.map(formatWarning)];
  return [...schedules.map(formatScheduleTimes), ...faults, summary].join("\n\n");
}
