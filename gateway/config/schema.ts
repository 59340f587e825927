import type { z } from "zod";
import type { Fingerprint } from "../core/fingerprint.ts";
import { formatPath, type KeyFault, type KeyPath, valueAt } from "./document.ts";
import { auth } from "./sections/auth.ts";
import { eventTable, runs, schedules } from "./sections/background.ts";
import { codegenTable, moduleTable, scriptTable } from "./sections/guests.ts";
import { routes, standInRoute } from "./sections/routes.ts";
import { cluster, cors, server, tracing } from "./sections/server.ts";
import { serviceTable } from "./sections/services.ts";
import { sockets } from "./sections/sockets.ts";
import { hooks, tenants } from "./sections/tenants.ts";
import { upstreamTable } from "./sections/upstreams.ts";
import { suggest } from "./suggest.ts";
import { bareRecord, name, named, table } from "./values.ts";

export const fileSchema = table({
  server: server.prefault({}),
  routes,
  upstreams: named(name, upstreamTable),
  modules: named(name, moduleTable),
  scripts: named(name, scriptTable),
  codegen: codegenTable.optional(),
  tenants: tenants.prefault({}),
  hooks,
  auth: auth.optional(),
  cors: cors.optional(),
  services: named(name, serviceTable),
  cluster: cluster.optional(),
  schedules: schedules.prefault([]),
  events: named(name, eventTable),
  runs: runs.prefault({}),
  sockets: sockets.prefault({}),
  tracing: tracing.prefault({}),
});

/** The file's own keys, with defaults filled in. */
export type Sections = z.output<typeof fileSchema>;

/** Everything that a gateway is set up with. The files and folders in `server` and `routes` are absolute. */
export interface Config extends Sections {
  /** The folder that paths were relative to. */
  root: string;
  /** Absolute; undefined when the settings came from no file. */
  file: string | undefined;
  /** That file and those that it includes, each with its state just before it was read. */
  files: Fingerprint;
  /** The `[env.<name>]` that is laid over the rest. */
  env: string | undefined;
  /** Worth telling the user once, but no reason to stop. */
  notices: string[];
  maxBodyBytes: number;
  maxJsonBytes: number;
  /** The process environment, over `.env`. */
  environment: Record<string, string | undefined>;
}

function unknownKey(table: KeyPath, key: string, validKeys: string[]): KeyFault {
  const path = [...table, key];
  const misplaced = table.length === 0 && Object.hasOwn(server.shape, key);
  const known = table.length === 0 && key !== "env" ? [...validKeys, "include", "env"] : validKeys;
  const place = key === "include" && "put it at the top of the file, above the first table";
  const hint = misplaced ? "put it under [server]" : place || suggest(key, known);
  return { path, at: "key", message: `unknown key ${formatPath(path)}`, hint };
}

function faultsOf(issue: z.core.$ZodIssue, data: object): KeyFault[] {
  // A key that takes a list may also take one text, which then has no index.
  const isLoneItem = typeof valueAt(data, issue.path.slice(0, -1)) === "string";
  const path = isLoneItem ? issue.path.slice(0, -1) : issue.path;
  if (issue.code === "unrecognized_keys")
    return issue.keys.map((key) => unknownKey(path, key, issue.message.split(" ")));
  const missing = valueAt(data, path) === undefined;
  const hint = issue.code === "custom" ? issue.params?.hint : undefined;
  return [{ path, message: `${formatPath(path)} ${missing ? "is missing: it " : ""}${issue.message}`, hint }];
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

/** Replaces faulty routes whole, since one that lost only its faulty key would take other requests than were meant. */
function withoutRoutes(data: object, indexes: Set<unknown>): object {
  const listed = valueAt(data, ["routes"]) as unknown[];
  return { ...data, routes: listed.map((route, index) => (indexes.has(index) ? standInRoute(index) : route)) };
}

/** With faults, `sections` is what remains without the faulty keys, so that later checks can still report theirs. */
export function validate(written: object, ignored: KeyPath[]): { sections: Sections; faults: KeyFault[] } {
  const data = without(written, ignored) as object;
  const result = fileSchema.safeParse(data);
  if (result.success) return { sections: result.data, faults: [] };

  const faults = result.error.issues.flatMap((issue) => faultsOf(issue, data));
  const inRoutes = faults.filter(({ path }) => path[0] === "routes" && typeof path[1] === "number");
  const faulty = faults.filter((fault) => !inRoutes.includes(fault)).map(({ path }) => removable(data, path));
  const hopeless = faulty.some((path) => path.length === 0);
  const rest = inRoutes.length > 0 ? withoutRoutes(data, new Set(inRoutes.map(({ path }) => path[1]))) : data;
  return { sections: validate(hopeless ? {} : rest, faulty).sections, faults };
}
