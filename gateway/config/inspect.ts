import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { type Diagnostic, DiagnosticError, formatDiagnostic } from "../core/diagnostic.ts";
import { type Fingerprint, fingerprint } from "../core/fingerprint.ts";
import { type ConfigDocument, objectDocument, tomlDocument } from "./document.ts";
import {
  FOLDER_KEYS,
  missingFolders,
  missingSites,
  numberVariable,
  readEnvironment,
  unsetVariables,
  variableWarnings,
} from "./environment.ts";
import { displayPath, readSettingsFile } from "./files.ts";
import { Layers } from "./layers.ts";
import { referenceFaults } from "./references.ts";
import { shadowedRoutes } from "./routes/table.ts";
import { findRustKeys } from "./rust-keys.ts";
import { type Config, validate } from "./schema.ts";
import { MAX_BODY_MB } from "./sections/server.ts";
import { MB } from "./settings.ts";
import { port, whole } from "./values.ts";
import { keyWarnings } from "./warnings.ts";

/** The path or URL of a file or its folder, or an object shaped like the file. By default, ./mik.toml if it exists. */
export type ConfigSource = string | URL | object | undefined;

/** Command-line flags, which beat both the environment and the file. */
export interface Overrides {
  port?: number;
  host?: string;
  /** Null chooses none, whatever `MIK_ENV` says. */
  env?: string | null;
}

export interface Inspection {
  /** Where there are faults, their keys have the defaults. */
  config: Config;
  document: ConfigDocument;
  faults: Diagnostic[];
  missingFolders: Diagnostic[];
  unsetVariables: Diagnostic[];
  /** Routes that are shadowed, or whose folder is missing. They stop no start: another tool may yet build the folder. */
  deadRoutes: Diagnostic[];
  /** The names of all the `[env.<name>]`. */
  environments: string[];
  /** What is valid, but may not be what was meant. */
  warnings: Diagnostic[];
}

/** Where the file is, or would be. */
export function configPath(source = "mik.toml"): string {
  const inFolder = join(resolve(source), "mik.toml");
  return existsSync(inFolder) ? inFolder : resolve(source);
}

/** mik.toml itself, with nothing included. */
export async function openMain(
  source: ConfigSource,
): Promise<{ document: ConfigDocument; file?: string; stamp?: Fingerprint }> {
  if (source instanceof URL) return openMain(fileURLToPath(source));
  if (typeof source === "object") return { document: objectDocument(source) };
  const file = configPath(source);
  const stamp = await fingerprint([file]);
  const text = await readSettingsFile(file);
  if (text !== undefined) return { document: tomlDocument(displayPath(file), text), file, stamp };
  if (source === undefined) return { document: objectDocument({}) };
  throw new DiagnosticError([{ file: source, message: "there is no such configuration file" }]);
}

/** Reads the settings and returns their faults. Only a file that cannot be read, or an unknown environment, rejects. */
export async function inspectConfig(source?: ConfigSource, overrides: Overrides = {}): Promise<Inspection> {
  const { document: main, file, stamp = [] } = await openMain(source);
  const root = file ? dirname(file) : process.cwd();
  const { environment, warnings: envFileWarnings } = await readEnvironment(root);
  const layers = await Layers.open(main, file);
  const env = overrides.env === undefined ? environment.MIK_ENV?.trim() || undefined : (overrides.env ?? undefined);
  const document = layers.choose(env, overrides.env === undefined ? "MIK_ENV" : "the environment");
  const { present, notices } = findRustKeys(document.data);
  const { sections, faults: keyFaults } = validate(document.data, present);
  const { faults: cronFaults = [], warnings: cronWarnings = [] } =
    sections.schedules.length > 0 ? (await import("./cron/timetable.ts")).checkCrons(sections.schedules) : {};
  const faults = [...keyFaults, ...cronFaults, ...referenceFaults(sections, document.data)].map(document.locate);
  faults.push(...layers.faults);

  const { server, routes } = sections;
  const absolute = (path: string): string => resolve(root, path.replaceAll("\\", "/"));
  for (const key of [...FOLDER_KEYS, "data"] as const) server[key] = absolute(server[key]);
  for (const key of ["tls_cert", "tls_key"] as const) if (server[key]) server[key] = absolute(server[key]);
  for (const route of routes) if (route.kind === "static") route.target = absolute(route.target);
  server.port = overrides.port ?? numberVariable(environment, "PORT", port, faults) ?? server.port;
  server.host = overrides.host ?? (environment.HOST?.trim() || server.host);
  const sizeBytes = (variable: string, sizeMb: number): number =>
    numberVariable(environment, variable, whole(1, MAX_BODY_MB * MB), faults) ?? Math.ceil(sizeMb * MB);

  const config: Config = {
    ...sections,
    root,
    file,
    files: new Map([...stamp, ...layers.included]),
    env,
    notices,
    environment,
    maxBodyBytes: sizeBytes("MIK_MAX_BODY_SIZE", server.max_body_size_mb),
    maxJsonBytes: sizeBytes("MIK_MAX_JSON_SIZE", server.max_json_size_mb),
  };
  const located = [...keyWarnings(config, document.data), ...cronWarnings].map(document.locate);
  const warnings = [...located, ...envFileWarnings, ...variableWarnings(config)];
  const deadRoutes = [...shadowedRoutes(routes), ...missingSites(config)].map(document.locate);
  // Notices are logged at every start, so they leave out the line's text, which may hold a credential.
  notices.push(...[...warnings, ...deadRoutes].map((warning) => formatDiagnostic({ ...warning, lineText: undefined })));
  return {
    config,
    document,
    faults,
    missingFolders: missingFolders(config, document.data).map(document.locate),
    unsetVariables: unsetVariables(config).map(document.locate),
    deadRoutes,
    environments: layers.environments,
    warnings,
  };
}
