/** What a running gateway takes from its files anew: the routes, the upstreams and the certificate. */
import { isDeepStrictEqual } from "node:util";
import { type Config, loadConfig } from "./config/index.ts";
import { formatRoute, RouteTable } from "./config/routes/table.ts";
import { UserError } from "./core/diagnostic.ts";
import type { Fingerprint } from "./core/fingerprint.ts";
import type { Guests } from "./guests.ts";
import type { Routing } from "./http/routing/index.ts";
import type { HttpServer } from "./http/server.ts";
import { readCredentials } from "./http/tls.ts";
import { pollFiles } from "./invoke/catalog/watch.ts";
import type { Log } from "./telemetry/log.ts";

const MAX_LISTED_ROUTES = 100;

/** The sections that are read only at the start. */
const FIXED = [
  "server",
  "modules",
  "scripts",
  "tenants",
  "hooks",
  "auth",
  "cors",
  "services",
  "cluster",
  "schedules",
  "events",
  "runs",
  "tracing",
] as const;

function explain(error: unknown): string {
  return error instanceof UserError ? error.message : `${(error as Error).stack}`;
}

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

/** Throws if a route or upstream would open under other guards than the file now gives it. */
function refuseStaleGuards(running: Config, next: Config): void {
  const guards = (config: Config): Map<string, unknown> => {
    const tables = next.routes.flatMap(({ kind, target, hasTenant }): [string, unknown][] => [
      ...(kind === "module" || kind === "script"
        ? [[`${kind}s.${target}`, config[`${kind}s`][target]] as [string, unknown]]
        : []),
      ...(hasTenant ? [["tenants", config.tenants] as [string, unknown]] : []),
    ]);
    return new Map([["auth", config.auth], ["hooks", Object.keys(config.hooks)], ...tables]);
  };
  const before = guards(running);
  const [changed] = [...guards(next)].find(([name, table]) => !isDeepStrictEqual(table, before.get(name))) ?? [];
  if (changed) throw new UserError(`[${changed}] has changed too, and that takes a restart.`);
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
    const waiting = FIXED.filter((section) => !isDeepStrictEqual(next[section], config[section]));
    if (waiting.length > 0) log.warn("The changes to %s take a restart", waiting.map((name) => `[${name}]`).join(", "));
    return next.files;
  }

  return pollFiles(config.files, reload, (error) =>
    log.error("The settings cannot be reloaded, so the last routes still serve: %s", explain(error)),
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
