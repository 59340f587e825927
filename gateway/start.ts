import { existsSync } from "node:fs";
import type { Writable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import type { HookResult } from "../sdk/capabilities/hooks.ts";
import { adminMounts } from "./admin/index.ts";
import { callFromOutside, type OutsideHookOptions } from "./capabilities/hooks/outside.ts";
import { listModuleSources } from "./compile/module/sources.ts";
import { forbidScopes } from "./compile/openapi/scopes.ts";
import { withScratchData } from "./config/ephemeral.ts";
import { type Config, type ConfigSource, loadConfig } from "./config/index.ts";
import { now } from "./core/clock.ts";
import { fingerprint } from "./core/fingerprint.ts";
import { Teardown, within } from "./core/teardown.ts";
import { type Guests, openGuests } from "./guests.ts";
import { openMiddleware } from "./http/middleware.ts";
import { observeRequests } from "./http/observe.ts";
import { downloadMount } from "./http/routes/downloads.ts";
import { callOverHttp, guestMount, RequestLimit } from "./http/routes/guests.ts";
import { type Health, healthMount } from "./http/routes/health.ts";
import { staticMount } from "./http/routes/static.ts";
import { Routing } from "./http/routing/index.ts";
import { HttpServer } from "./http/server.ts";
import { readCredentials } from "./http/tls.ts";
import { watchFolders } from "./invoke/catalog/watch.ts";
import { followCertificate, followRoutes, listRoutes, refuseNameClash } from "./reload.ts";
import { Sockets } from "./sockets/index.ts";
import { createLog, type Log, logWritten } from "./telemetry/log.ts";
import { type DeletionHook, openTenants } from "./tenants/index.ts";

/** How long past `shutdown_timeout_secs` the gateway's parts have to close. */
const CLOSE_GRACE_MS = 3000;
/** The last lines of the log get at least this long, even when the time is up. */
const LOG_GRACE_MS = 250;

export interface GatewayOptions {
  /** The path of a mik.toml, or an object shaped like one. By default, ./mik.toml if there is one. */
  config?: ConfigSource;
  /** The `[env.<name>]` to lay over the rest of it. Overrides `MIK_ENV`. */
  env?: string;
  /** Keeps its data in a new folder in place of `server.data`, and removes that at `close()`. */
  ephemeral?: boolean;
  /** Overrides `PORT` and the file. 0 picks a free port. */
  port?: number;
  /** Overrides `HOST` and the file. */
  host?: string;
  /** Error responses carry stacks. Never for production. */
  dev?: boolean;
  /** Overrides `MIK_ADMIN_TOKEN`. */
  adminToken?: string;
  /** Takes the log, as JSON lines, in place of standard output. */
  logTo?: Writable;
}

export interface Gateway {
  /** Such as `http://127.0.0.1:3000`. */
  readonly url: string;
  /** Calls a hook for a tenant, as `host.hook` does. */
  hook(name: string, options: OutsideHookOptions): Promise<HookResult>;
  /** Finishes what is in flight, for `shutdown_timeout_secs` at most, then frees everything, for 3 s more at most. */
  close(): Promise<void>;
}

/** Resolves once everything is compiled and served. What the user can put right is rejected as a `UserError`. */
export function startGateway(options: GatewayOptions = {}): Promise<Gateway> {
  return launch(options, true);
}

/** Without `reloadsRoutes`, the settings' files are left to the caller to follow. */
export async function launch(options: GatewayOptions, reloadsRoutes: boolean): Promise<Gateway> {
  const config = await loadConfig(options.config, { port: options.port, host: options.host, env: options.env });
  const log = await createLog(options.logTo);
  return Teardown.guard((parts) => open(config, log, { ...options, reloadsRoutes }, parts)).catch(async (error) => {
    await within(LOG_GRACE_MS, logWritten());
    throw error;
  });
}

async function open(
  loaded: Config,
  log: Log,
  options: GatewayOptions & { reloadsRoutes: boolean },
  parts: Teardown,
): Promise<Gateway> {
  let status: Health["status"] = "starting";
  const config = options.ephemeral ? await withScratchData(loaded, parts) : loaded;
  for (const notice of config.notices) log.warn("%s", notice);
  const { tls_cert, tls_key } = config.server;
  const certificateFiles = await fingerprint(tls_cert && tls_key ? [tls_cert, tls_key] : []);
  const credentials = await readCredentials(config.server);
  if (credentials?.warning) log.warn("%s", credentials.warning);
  const withMiddleware = await openMiddleware(config, log, !!options.dev);
  const guests = parts.add(await openGuests(config, log, options.dev));
  const { modules, scripts, invoker, services, background, telemetry } = guests;

  const requestLimit = new RequestLimit(config.server.max_concurrent_requests);
  const sockets = new Sockets({ config, guests, requestLimit, log, dev: !!options.dev });
  const call = sockets.around(callOverHttp(invoker, requestLimit, () => status === "draining"));
  const deletionHooks: DeletionHook[] = [
    ({ id }) => services.forgetTenant(id),
    async ({ id }) => telemetry.forgetTenant(id),
  ];
  const tenants = parts.add(await openTenants({ config, log, guests, call, deletionHooks }));
  // Tenants' runs are handed back while the tenants are still open.
  parts.add(background);
  const adminToken = options.adminToken ?? config.environment.MIK_ADMIN_TOKEN?.trim();
  const routing = new Routing(config.routes, {
    find: (kind, name) => (kind === "module" ? modules : scripts).get(name),
    findUpstream: (name) => guests.upstreams.get(name),
    call,
    tenants,
  });
  const health = healthMount(() => ({
    status: status === "ready" && !(tenants.isHealthy() && background.isHealthy()) ? "degraded" : status,
    modules: modules.all().length,
    scripts: scripts.all().length,
    services: services.health(),
    redis: guests.redisState(),
  }));
  // The gateway's own paths, by their first segment.
  const resolve = routing.resolver({
    run: guestMount("module", (name) => modules.get(name), call),
    script: guestMount("script", (name) => scripts.get(name), call),
    tenant: tenants.mount,
    static: staticMount(config.server.static),
    storage: downloadMount(services.redeem),
    health,
    ...adminMounts({ adminToken, config, log, guests, tenants, routing }, health),
  });
  const server = parts.add(
    new HttpServer({
      resolve,
      route: withMiddleware(({ destination }) => destination.serve()),
      credentials,
      compresses: config.server.compression,
      observe: observeRequests(telemetry, config.server.logging ? log : undefined),
      log,
      maxBodyBytes: config.maxBodyBytes,
      capacity: config.server,
      filesOfSockets: () => sockets.table.files,
      dev: !!options.dev,
    }),
  );
  parts.add(sockets);

  // The port opens while the guests compile, so that a taken one is reported at once. Early requests wait.
  await Promise.all([modules.list(), scripts.list()]);
  refuseNameClash(config, guests);
  const url = await server.listen(config.server.host, config.server.port);
  services.servedAt(url);
  parts.defer(await followFiles(guests, config, log));
  if (credentials) parts.defer(followCertificate(config, certificateFiles, server, log));
  if (config.file && options.reloadsRoutes) parts.defer(followRoutes({ config: loaded, guests, routing, log }));
  await background.start();
  status = "ready";
  listWhatIsServed(guests, config, log);
  await warnOfUnbuilt(guests, log);
  listRoutes(routing.table, guests, log);
  log.info({ url, env: config.env }, "Ready");

  async function shutDown(): Promise<void> {
    status = "draining";
    server.draining = true;
    background.drain();
    sockets.table.drain();
    const deadline = now() + config.server.shutdown_timeout_secs * 1000;
    while ((server.inFlight + invoker.running > 0 || sockets.table.isBusy) && now() < deadline) await delay(10);
    if (server.inFlight > 0) log.warn(`Cutting off ${server.inFlight} requests that did not finish in time`);
    const isClosed = await within(deadline + CLOSE_GRACE_MS - LOG_GRACE_MS - now(), parts.close());
    if (!isClosed) log.warn("Not waiting any longer for a store or a service that does not answer");
    if (!options.logTo) await within(Math.max(deadline - now(), LOG_GRACE_MS), logWritten());
  }
  let closing: Promise<void> | undefined;
  return {
    url,
    hook: (name, given) => callFromOutside(guests.hooks, config.maxJsonBytes, name, given),
    close: () => (closing ??= shutDown()),
  };
}

/** Compiles the project's files, then reloads them as they change. Returns the function that stops watching. */
async function followFiles(
  { modules, scripts, pools, invoker }: Guests,
  config: Config,
  log: Log,
): Promise<() => void> {
  if (modules.all().length > 0) pools.module.warm();
  if (scripts.all().length > 0) pools.script.warm();
  await Promise.all([modules.refresh(), scripts.refresh()]);
  const folders = config.auth ? [modules, scripts] : await forbidScopes([modules, scripts], invoker, log);
  const watchers = folders.map((folder) => watchFolders(folder, config.server.watch_debounce_ms));
  return () => {
    for (const stop of watchers) stop();
  };
}

async function warnOfUnbuilt({ modules }: Guests, log: Log): Promise<void> {
  // A folder that cannot be listed has been reported already.
  for (const { name } of await listModuleSources(modules.dir).catch(() => [])) {
    if (!modules.get(name)) log.warn({ module: name }, "The module %s is not built: run `mik build`", name);
  }
}

function listWhatIsServed({ modules, scripts }: Guests, config: Config, log: Log): void {
  const entries = [...modules.all(), ...scripts.all()];
  for (const { kind, name, settings } of entries.filter(({ serving }) => serving)) {
    const path = `/${kind === "module" ? "run" : "script"}/${name}`;
    const isRouted = config.routes.some((route) => route.kind === kind && route.target === name);
    if (settings.public || !isRouted)
      log.info({ [kind]: name }, "Serving %s", settings.public ? path : "inside the gateway only");
  }
  if (existsSync(config.server.static)) log.info("Serving /static/");
  if (entries.length + config.routes.length === 0)
    log.warn("No modules in %s and no scripts in %s yet", modules.dir, scripts.dir);
}
