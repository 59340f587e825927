/** What a running gateway takes from its files anew: the routes, the upstreams and the certificate. */
import { isDeepStrictEqual } from "node:util";
import { valueAt } from "./config/document.ts";
import { type Config, loadConfig } from "./config/index.ts";
import { formatRoute, RouteTable } from "./config/routes/table.ts";
import { fileSchema } from "./config/schema.ts";
import { explain, UserError } from "./core/diagnostic.ts";
import type { Fingerprint } from "./core/fingerprint.ts";
import type { Guests } from "./guests.ts";
import type { Routing } from "./http/routing/index.ts";
import type { HttpServer } from "./http/server.ts";
import { readCredentials } from "./http/tls.ts";
import { pollFiles } from "./invoke/catalog/watch.ts";
import type { Log } from "./telemetry/log.ts";

const MAX_LISTED_ROUTES = 100;

/** The sections that are read only at the start. */
const FIXED = Object.keys(fileSchema.shape).filter((section) => section !== "routes" && section !== "upstreams");

export function listRoutes({ paths }: RouteTable, { modules, scripts }: Guests, log: Log): void {
  for (const [at, path] of paths.entries()) {
    const { kind, target } = path.route;
    const folder = kind === "module" ? modules : kind === "script" && scripts;
    if (folder && !folder.get(target)) log.warn('The route %s has no %s named "%s"', formatRoute(path), kind, target);
    else if (at < MAX_LISTED_ROUTES) log.info({ [kind]: target }, "Serving %s", formatRoute(path));
  }
  if (paths.length > MAX_LISTED_ROUTES) log.info("Serving %d more routes", paths.length - MAX_LISTED_ROUTES);
}

/** Throws if a module has an upstream's name, since `host.call` could reach only one of them. */
export function refuseNameClash({ upstreams }: Config, { modules }: Guests): void {
  const name = Object.keys(upstreams).find((each) => modules.get(each));
  if (name) throw new UserError(`"${name}" is both a module and an upstream. Rename one of them.`);
}

function differs(one: Config, other: Config, path: string[]): boolean {
  return !isDeepStrictEqual(valueAt(one, path), valueAt(other, path));
}

/** Throws if a route would open under other guards than the file now gives it. */
function refuseStaleGuards(running: Config, next: Config): void {
  const tables = [["auth"], ["hooks"]];
  for (const { kind, target } of next.routes)
    if (kind === "module" || kind === "script") tables.push([`${kind}s`, target]);
  if (next.routes.some(({ hasTenant }) => hasTenant)) tables.push(["tenants"]);
  const changed = tables.find((path) => differs(running, next, path));
  if (changed) throw new UserError(`[${changed.join(".")}] has changed too, and that takes a restart.`);
}

interface RouteParts {
  /** As the gateway started with it. */
  config: Config;
  guests: Guests;
  routing: Routing;
  log: Log;
}

/** Gives the function that stops following. */
export function followRoutes({ config, guests, routing, log }: RouteParts): () => Promise<void> {
  let current = config;

  async function reload(): Promise<Fingerprint> {
    const { port, host } = config.server;
    const next = await loadConfig(config.file, { port, host, env: config.env ?? null });
    const isSame = isDeepStrictEqual([next.routes, next.upstreams], [current.routes, current.upstreams]);
    if (!isSame) {
      refuseStaleGuards(config, next);
      refuseNameClash(next, guests);
      await guests.upstreams.update(next);
      routing.table = new RouteTable(next.routes);
      for (const notice of next.notices.filter((each) => !current.notices.includes(each))) log.warn("%s", notice);
      listRoutes(routing.table, guests, log);
      log.info("Reloaded the routes");
    }
    current = next;
    const waiting = FIXED.filter((section) => differs(config, next, [section]));
    guests.telemetry.settingsWarning = undefined;
    if (waiting.length > 0)
      report("warn", `The changes to ${waiting.map((name) => `[${name}]`).join(", ")} take a restart`);
    return next.files;
  }

  function report(level: "warn" | "error", message: string): void {
    guests.telemetry.settingsWarning = message;
    log[level]("%s", message);
  }

  return pollFiles(config.files, reload, (error) =>
    report("error", `The settings cannot be reloaded, so the last routes still serve: ${explain(error)}`),
  );
}

/** Connections that are open keep the certificate that they began with. Gives the function that stops following. */
export function followCertificate(
  { server: settings }: Config,
  seen: Fingerprint,
  server: HttpServer,
  log: Log,
): () => Promise<void> {
  async function reload(): Promise<undefined> {
    const credentials = await readCredentials(settings);
    if (credentials) server.useCredentials(credentials);
    if (credentials?.warning) log.warn("%s", credentials.warning);
    log.info("Reloaded the certificate");
  }
  return pollFiles(seen, reload, (error) =>
    log.error("The new certificate cannot be used, so the last one still serves: %s", explain(error)),
  );
}
