/** The variables and folders that the settings need from this machine. A build machine may well lack them. */

import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import type { z } from "zod";
import type { Diagnostic } from "../core/diagnostic.ts";
import { type KeyFault, type KeyPath, valueAt } from "./document.ts";
import { displayPath, readSettingsFile } from "./files.ts";
import { mentions } from "./references.ts";
import type { Config } from "./schema.ts";
import { bareRecord } from "./values.ts";

export async function readEnvironment(root: string): Promise<Config["environment"]> {
  const text = await readSettingsFile(join(root, ".env"));
  const fromFile = text === undefined ? {} : (await import("dotenv")).parse(text);
  return bareRecord([...Object.entries(fromFile), ...Object.entries(process.env)]);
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

export function unsetVariables(config: Config): KeyFault[] {
  const paths: KeyPath[] = [
    ...mentions(config, ["modules", "scripts"], "secrets").map(({ path }) => path),
    ...Object.keys(config.services).map((name) => ["services", name, "url_env"]),
    ["auth", "secret_env"],
    ["cluster", "database_url_env"],
    ["cluster", "redis_url_env"],
  ];
  return paths.flatMap((path) => {
    const name = valueAt(config, path);
    if (typeof name !== "string" || config.environment[name]) return [];
    return { path, message: `${name} is not set`, hint: "set it in the environment, or in .env beside mik.toml" };
  });
}
