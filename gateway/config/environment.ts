/** The variables and folders that the settings need from this machine. A build machine may well lack them. */

import { existsSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { closest, distance } from "fastest-levenshtein";
import type { z } from "zod";
import type { Diagnostic } from "../core/diagnostic.ts";
import { type KeyFault, type KeyPath, valueAt } from "./document.ts";
import { displayPath, readSettingsFile } from "./files.ts";
import { type Mention, mentions } from "./references.ts";
import type { Config } from "./schema.ts";
import { upstreamUrlFault } from "./sections/upstreams.ts";
import { bareRecord, headerValue } from "./values.ts";

export async function readEnvironment(
  root: string,
): Promise<{ environment: Config["environment"]; warnings: Diagnostic[] }> {
  const file = join(root, ".env");
  const text = await readSettingsFile(file);
  const { variables = {}, warnings = [] } = text
    ? (await import("./env-file.ts")).parseEnvFile(displayPath(file), text)
    : {};
  return { environment: bareRecord([...Object.entries(variables), ...Object.entries(process.env)]), warnings };
}

/** Undefined when the variable is unset or empty, or when it is invalid, which adds to `faults`. */
export function numberVariable(
  environment: Config["environment"],
  name: string,
  schema: z.ZodType<number>,
  faults: Diagnostic[],
): number | undefined {
  const text = environment[name]?.trim();
  if (!text) return undefined;
  const { data, error } = schema.safeParse(/^\d+$/.test(text) ? Number(text) : text);
  if (error) faults.push({ file: "environment", message: `${name} ${error.issues[0]?.message}, not "${text}"` });
  return data;
}

/** The folders that are read. `data` is made when it is needed. */
export const FOLDER_KEYS = ["modules", "scripts", "user_modules", "static"] as const;

function isFolder(path: string): boolean {
  return existsSync(path) && statSync(path).isDirectory();
}

/** A default folder may be absent; one that the user named may not. */
export function missingFolders(config: Config, written: object): KeyFault[] {
  return FOLDER_KEYS.filter((key) => valueAt(written, ["server", key]) && !isFolder(config.server[key])).map((key) => ({
    path: ["server", key],
    message: `the folder ${displayPath(config.server[key])} does not exist`,
    hint: `create it, or correct server.${key}`,
  }));
}

export function missingSites({ routes }: Config): KeyFault[] {
  return routes.flatMap(({ kind, target, fallback }, index): KeyFault[] => {
    if (kind !== "static") return [];
    const missing = (key: string, what: string): KeyFault[] => [
      {
        path: ["routes", index, key],
        message: `${what} does not exist`,
        hint: `create it, or correct routes[${index}].${key}`,
      },
    ];
    if (existsSync(target) && !isFolder(target)) {
      const hint = `name its folder, and add to = "/${basename(target)}"`;
      return [{ path: ["routes", index, "static"], message: `${displayPath(target)} is a file, not a folder`, hint }];
    }
    if (!isFolder(target)) return missing("static", `the folder ${displayPath(target)}`);
    const file = fallback && join(target, fallback);
    return file && (!existsSync(file) || isFolder(file)) ? missing("fallback", `the file ${displayPath(file)}`) : [];
  });
}

/** The variables that the settings name. */
function namedVariables(config: Config): Mention[] {
  const paths: KeyPath[] = [
    ...mentions(config, ["modules", "scripts"], "secrets").map(({ path }) => path),
    ...Object.keys(config.services).map((name) => ["services", name, "url_env"]),
    ...Object.entries(config.upstreams).flatMap(([name, { headers_env }]) => [
      ["upstreams", name, "url_env"],
      ...Object.keys(headers_env).map((header) => ["upstreams", name, "headers_env", header]),
    ]),
    ["auth", "secret_env"],
    ["cluster", "database_url_env"],
    ["cluster", "redis_url_env"],
  ];
  return paths.flatMap((path) => {
    const name = valueAt(config, path);
    return typeof name === "string" ? { name, path } : [];
  });
}

/** Why a variable's value cannot serve the key at `path`. */
function unusable(value: string | undefined, path: KeyPath): string | undefined {
  if (!value) return "is not set";
  if (path[0] !== "upstreams") return undefined;
  if (path[2] === "url_env") return upstreamUrlFault(value.trim());
  return headerValue.safeParse(value.trim()).error?.issues[0]?.message;
}

/** The variables that the settings name, and that are unset or have a value that cannot be used. */
export function unsetVariables(config: Config): KeyFault[] {
  const hint = "set it in the environment, or in .env beside mik.toml";
  return namedVariables(config).flatMap(({ name, path }) => {
    const fault = unusable(config.environment[name], path);
    return fault ? { path, message: `${name} ${fault}`, hint } : [];
  });
}

const SIZE_VARIABLES = ["MIK_MAX_BODY_SIZE", "MIK_MAX_JSON_SIZE"];
const OWN_VARIABLES = ["MIK_ADMIN_TOKEN", "MIK_SECRETS_KEY", ...SIZE_VARIABLES];

/** The variable that `name` is a misspelling of. Only near misses count, since Kubernetes gives a service named mik variables such as `MIK_PORT=tcp://…`. */
function meantVariable(name: string, value = ""): string | undefined {
  if (name === "MIK_HOST" || (name === "MIK_PORT" && /^\d+$/.test(value))) return name.slice("MIK_".length);
  if (name !== "MIK_ENV" && /^MIK_?ENV(IRONMENT)?$/i.test(name)) return "MIK_ENV";
  if (!/^MIK/i.test(name) || OWN_VARIABLES.includes(name)) return undefined;
  const nearest = closest(name.toUpperCase(), OWN_VARIABLES);
  return distance(name.toUpperCase(), nearest) <= 3 ? nearest : undefined;
}

/** A shell or dotenv takes quotes off, and `docker --env-file` does not. `echo` adds a line break to a secret's file. */
function strayMarks(value = ""): string | undefined {
  if (/^(["']).*\1$/.test(value)) return "has quotes as part of its value";
  return /^[^\n]+[\r\n]$/.test(value) ? "ends with a line break" : undefined;
}

/** Variables that may not do what was meant. No warning holds a secret's value. */
export function variableWarnings(config: Config): Diagnostic[] {
  const { environment } = config;
  const named = new Set(namedVariables(config).map(({ name }) => name));
  const misspelt = Object.entries(environment).flatMap(([name, value]) => {
    const meant = !named.has(name) && meantVariable(name, value);
    return meant && !environment[meant] ? { message: `${name} has no effect`, hint: `did you mean ${meant}?` } : [];
  });
  const marked = [...named].flatMap((name) => {
    const marks = strayMarks(process.env[name]);
    return marks ? { message: `${name} ${marks}`, hint: "correct it where it is set" } : [];
  });
  const tiny = SIZE_VARIABLES.filter((name) => /^\s*\d{1,3}\s*$/.test(environment[name] ?? "")).map((name) => ({
    message: `${name} is in bytes, so it allows only ${Number(environment[name])} of them`,
    hint: "a megabyte is 1048576",
  }));
  return [...misspelt, ...marked, ...tiny].map((advice) => ({ file: "environment", ...advice }));
}
