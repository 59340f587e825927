import { join } from "node:path";
import type { z } from "zod";
import type { Diagnostic } from "../core/diagnostic.ts";
import { readSettingsFile } from "./files.ts";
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
