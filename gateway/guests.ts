import { availableParallelism } from "node:os";
import { join } from "node:path";
import type { EntryParts } from "./catalog/entry.ts";
import { Folder } from "./catalog/folder.ts";
import { ModuleSource } from "./catalog/module-source.ts";
import { scriptSource } from "./catalog/script-source.ts";
import type { Keeper } from "./catalog/source.ts";
import { createCompiler } from "./components/compiler.ts";
import { type Config, moduleSettings, scriptSettings } from "./config/index.ts";
import { isFault } from "./core/fault.ts";
import { Flows } from "./flows/index.ts";
import { openRates, type Rates } from "./guards/rates/index.ts";
import { Invoker } from "./invoke/invoker.ts";
import type { OperationTable } from "./invoke/operation.ts";
import { callOperation } from "./invoke/operations/call.ts";
import { fetchOperation } from "./invoke/operations/fetch.ts";
import { sleep } from "./invoke/operations/sleep.ts";
import { createOutbound } from "./outbound/index.ts";
import { Pool } from "./sandbox/pool/pool.ts";
import { scriptThreadData } from "./scripts/thread-data.ts";
import { openServices, type Services } from "./services/index.ts";
import type { Log } from "./telemetry/log.ts";

/** A project's modules and scripts, and the way to call them. */
export interface Guests {
  modules: Folder;
  scripts: Folder;
  /** Another folder of modules, which shares the bounds on those in memory. */
  moduleFolder(dir: string, parts: Pick<EntryParts, "tenant" | "owner" | "settingsOf">): Folder;
  invoker: Invoker;
  flows: Flows;
  rates: Rates;
  services: Services;
  pools: { module: Pool; script: Pool };
  close(): Promise<void>;
}

/** Wires up everything that runs guests. The folders are empty until they are refreshed. */
export async function openGuests(config: Config, log: Log): Promise<Guests> {
  const services = await openServices(config, log);
  const cacheDir = join(config.server.data, "cache");
  const onThreadLost = (cause: Error): void => log.error({ stack: cause.stack }, "A sandbox thread was lost");
  const pools = {
    module: new Pool({
      entry: new URL("./components/thread.js", import.meta.url),
      maxThreads: config.server.max_threads,
      onThreadLost,
    }),
    // Scripts wait without a thread, so only those that compute for long need one of their own.
    script: new Pool({
      entry: new URL("./scripts/thread.js", import.meta.url),
      runtimeData: await scriptThreadData({ cacheDir }),
      maxThreads: 8 + 2 * availableParallelism(),
      onThreadLost,
    }),
  };

  const outbound = createOutbound();
  const flows: Flows = new Flows(() => ({ config, log, invoker, modules, scripts, scriptPool: pools.script }));
  const operations: OperationTable = {
    sleep,
    emit: flows.emit,
    step: flows.step,
    service: services.operation,
    fetch: fetchOperation(outbound),
    call: callOperation({
      findModule: (name) => modules.get(name),
      call: (target, request, context) => invoker.call(target, request, context),
      maxBodyBytes: config.maxBodyBytes,
    }),
  };
  const rates = await openRates(config, log);
  const invoker: Invoker = new Invoker({ pools, operations, trigger: flows.trigger, rates, log });

  const keeper: Keeper = {
    async prove(target, version) {
      const outcome = await invoker.startUp(target, version);
      return isFault(outcome) ? outcome : undefined;
    },
    replaced: (target) => invoker.gates.resetBreakers(target),
  };
  const compiler = createCompiler({ cacheDir });
  const source = new ModuleSource(compiler, pools.module, config);
  const moduleFolder: Guests["moduleFolder"] = (dir, parts) => new Folder(dir, { source, keeper, log, ...parts });
  const modules = moduleFolder(config.server.modules, {
    tenant: null,
    settingsOf: (name) => moduleSettings(config, name),
  });
  const scripts = new Folder(config.server.scripts, {
    source: scriptSource(pools.script, config),
    settingsOf: (name) => scriptSettings(config, name),
    tenant: null,
    keeper,
    log,
  });

  async function close(): Promise<void> {
    await flows.close();
    modules.close();
    scripts.close();
    await Promise.all([pools.module.close(), pools.script.close(), compiler.close(), outbound.close()]);
    invoker.gates.close();
    await Promise.all([rates.close(), services.close()]);
  }
  return { modules, scripts, moduleFolder, invoker, flows, rates, services, pools, close };
}
