import { availableParallelism } from "node:os";
import { join } from "node:path";
import { Background } from "./background/index.ts";
import type { TenantLink } from "./background/tenants/link.ts";
import { Hooks } from "./capabilities/hooks/hooks.ts";
import { openHandlers } from "./capabilities/index.ts";
import { type KvStore, openKv } from "./capabilities/kv/store.ts";
import { openServices, type Services } from "./capabilities/services/index.ts";
import { Channels } from "./capabilities/sockets/channels.ts";
import { createCompiler } from "./compile/component/compiler.ts";
import { ModuleSource } from "./compile/component/source.ts";
import { scriptThreadData } from "./compile/script/engine.ts";
import { scriptSource } from "./compile/script/source.ts";
import { type Config, moduleSettings, scriptSettings } from "./config/index.ts";
import { isFault } from "./core/fault.ts";
import { Teardown } from "./core/teardown.ts";
import type { EntryParts, VersionHooks } from "./invoke/catalog/entry.ts";
import { Folder } from "./invoke/catalog/folder.ts";
import { openRates, type Rates } from "./invoke/guards/rates/index.ts";
import { Invoker } from "./invoke/invoker.ts";
import type { Owners } from "./invoke/target.ts";
import { Pool, type PoolOptions } from "./sandbox/pool/pool.ts";
import type { ServiceWait } from "./sandbox/protocol.ts";
import { StoreError } from "./store/index.ts";
import { openTelemetry, type Telemetry } from "./telemetry/index.ts";
import type { Log } from "./telemetry/log.ts";
import { Upstreams } from "./upstreams/index.ts";

/** A project's modules and scripts, the way to call them, and what they can reach. */
export interface Guests {
  modules: Folder;
  scripts: Folder;
  /** Another folder of modules, which shares the bounds on those in memory. */
  moduleFolder(dir: string, parts: Pick<EntryParts, "tenant" | "owner" | "settingsOf">): Folder;
  moduleCache: ModuleSource;
  upstreams: Upstreams;
  invoker: Invoker;
  /** Finds nobody until the tenants are opened. They come later, since they need the rest of this. */
  owners: Owners;
  /** The same for background work. */
  tenantLink: TenantLink;
  hooks: Hooks;
  kv: KvStore;
  channels: Channels;
  background: Background;
  rates: Rates;
  /** Down if either rates or channels are not being shared. Undefined without a cluster's Redis. */
  redisState(): "up" | "down" | undefined;
  services: Services;
  telemetry: Telemetry;
  pools: { module: Pool; script: Pool };
  close(): Promise<void>;
}

/** Wires up everything that runs guests. The folders are empty until they are refreshed. */
export function openGuests(config: Config, log: Log, dev = false): Promise<Guests> {
  return Teardown.guard(async (parts) => {
    const startedAt = Date.now();
    const cacheDir = join(config.server.data, "cache");
    const telemetry = parts.add(await openTelemetry(config, log));
    // Only jobs wait, so there are pools by then.
    const onWaits = (waits: ServiceWait[]): void => {
      for (const pool of [pools.module, pools.script]) pool.countServiceWaits(waits);
    };
    const services = parts.add(await openServices(config, log, onWaits));
    const rates = parts.add(await openRates(config, log));
    const kv = parts.add(await openKv(config, log));
    const channels = parts.add(new Channels(config, log));
    const upstreams = parts.add(new Upstreams(log));
    await upstreams.update(config);
    const compiler = parts.add(createCompiler({ cacheDir, dev }));
    const pools = await openPools(config, cacheDir, parts, {
      connectServices: services.connectThread,
      onThreadLost: (cause) => log.error({ stack: cause.stack }, "A sandbox thread was lost"),
      onForget: (guest) => invoker.permits.retire(guest),
    });

    const owners: Owners = { find: () => undefined, freshUntil: new Float64Array(new SharedArrayBuffer(8)) };
    const tenantLink: TenantLink = {
      exist: () => false,
      service: () => Promise.reject(new StoreError("unreachable", "the tenants' store", "it is not open")),
    };
    const hooks = new Hooks({
      config,
      telemetry,
      owners,
      findScript: (name) => scripts.get(name),
      invoker: () => invoker,
    });
    const background: Background = new Background(() => ({
      config,
      log,
      invoker,
      modules,
      scripts,
      services,
      scriptPool: pools.script,
      telemetry,
      tenants: tenantLink,
      startedAt,
    }));
    const handlers = await openHandlers({
      config,
      telemetry,
      teardown: parts,
      services,
      kv,
      hooks,
      channels,
      background,
      find: (kind, name) => (kind === "module" ? modules : scripts).get(name),
      findUpstream: (name) => upstreams.get(name),
      invoker: () => invoker,
    });
    const invoker: Invoker = new Invoker({ pools, handlers, trigger: background.trigger, rates, telemetry, log });
    parts.add(invoker.gates);
    parts.add(invoker.permits);

    const versionHooks: VersionHooks = {
      async prove(target, version) {
        const outcome = await invoker.startUp(target, version);
        return isFault(outcome) ? outcome : undefined;
      },
      replaced: (target) => invoker.gates.resetBreakers(target),
    };
    const moduleCache = new ModuleSource(compiler, pools.module, config);
    const moduleFolder: Guests["moduleFolder"] = (dir, own) =>
      new Folder(dir, { source: moduleCache, hooks: versionHooks, log, ...own });
    const modules = moduleFolder(config.server.modules, {
      tenant: null,
      settingsOf: (name) => moduleSettings(config, name),
    });
    const scripts: Folder = new Folder(config.server.scripts, {
      source: scriptSource(pools.script, config),
      tenant: null,
      settingsOf: (name) => scriptSettings(config, name),
      hooks: versionHooks,
      log,
    });
    for (const part of [modules, scripts, background]) parts.add(part);

    const close = (): Promise<void> => parts.close();
    return {
      modules,
      scripts,
      moduleFolder,
      moduleCache,
      upstreams,
      invoker,
      owners,
      tenantLink,
      hooks,
      kv,
      channels,
      background,
      rates,
      redisState: () => (channels.redisState === "down" ? "down" : rates.redisState),
      services,
      telemetry,
      pools,
      close,
    };
  });
}

async function openPools(
  config: Config,
  cacheDir: string,
  parts: Teardown,
  shared: Pick<PoolOptions, "connectServices" | "onThreadLost" | "onForget">,
): Promise<Guests["pools"]> {
  const script = new Pool({
    ...shared,
    entry: new URL("./script-thread.bundle.js", import.meta.url),
    runtimeData: await scriptThreadData({ cacheDir }),
    // Scripts wait without a thread, so only those that compute for long need one of their own.
    maxThreads: 8 + 2 * availableParallelism(),
  });
  const module = new Pool({
    ...shared,
    entry: new URL("./module-thread.bundle.js", import.meta.url),
    maxThreads: config.server.max_threads,
    // Scripts' threads have the modules that are called directly.
    onForget: (guest) => script.forget(guest),
  });
  return { module: parts.add(module), script: parts.add(script) };
}
