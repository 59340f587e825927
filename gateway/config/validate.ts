import type { z } from "zod";
import type { KeyPath } from "./document.ts";
import { formatPath, type KeyFault, valueAt } from "./document.ts";
import { fileSchema, type Sections } from "./schema.ts";
import { server } from "./sections/server.ts";
import { suggest } from "./suggest.ts";
import { bareRecord } from "./values.ts";

function unknownKey(table: KeyPath, key: string, validKeys: string[]): KeyFault {
  const path = [...table, key];
  const misplaced = table.length === 0 && Object.hasOwn(server.shape, key);
  const hint = misplaced ? "put it under [server]" : suggest(key, validKeys);
  return { path, at: "key", message: `unknown key ${formatPath(path)}`, hint };
}

function faultsOf(issue: z.core.$ZodIssue, data: object): KeyFault[] {
  const { path } = issue;
  if (issue.code === "unrecognized_keys")
    return issue.keys.map((key) => unknownKey(path, key, issue.message.split(" ")));
  const missing = valueAt(data, path) === undefined;
  return [{ path, message: `${formatPath(path)} ${missing ? "is missing: it " : ""}${issue.message}` }];
}

/** A copy of `data` without the keys at `paths`. Lists keep their items, so positions stay true. */
function without(data: unknown, paths: KeyPath[]): unknown {
  if (paths.length === 0 || typeof data !== "object" || data === null) return data;
  const below = (key: PropertyKey): KeyPath[] => paths.filter((path) => path[0] === key).map((path) => path.slice(1));
  if (Array.isArray(data)) return data.map((item, index) => without(item, below(index)));
  const kept = Object.entries(data).filter(([key]) => below(key).every((rest) => rest.length > 0));
  return bareRecord(kept.map(([key, value]) => [key, without(value, below(key))]));
}

/** The nearest key, at or above `path`, whose removal would clear a fault there. */
function removable(data: object, path: KeyPath): KeyPath {
  const isKey = typeof path.at(-1) === "string" && valueAt(data, path) !== undefined;
  return isKey || path.length <= 1 ? path : removable(data, path.slice(0, -1));
}

/** With faults, `sections` is what remains without the faulty keys, so that later checks can still report theirs. */
export function validate(written: object, ignored: KeyPath[]): { sections: Sections; faults: KeyFault[] } {
  const data = without(written, ignored) as object;
  const result = fileSchema.safeParse(data);
  if (result.success) return { sections: result.data, faults: [] };

  const faults = result.error.issues.flatMap((issue) => faultsOf(issue, data));
  const faulty = faults.map(({ path }) => removable(data, path));
  const hopeless = faulty.some((path) => path.length === 0);
  return { sections: validate(hopeless ? {} : data, faulty).sections, faults };
}
