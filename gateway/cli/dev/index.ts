import { randomBytes } from "node:crypto";
import { dirname, join } from "node:path";
import type { BuildOptions } from "../../compile/module/index.ts";
import { type Config, loadConfig, type Overrides } from "../../config/index.ts";
import { configPath } from "../../config/inspect.ts";
import { explain } from "../../core/diagnostic.ts";
import { fingerprint, isSame } from "../../core/fingerprint.ts";
import { Teardown } from "../../core/teardown.ts";
import { type Watched, watchFolders } from "../../invoke/catalog/watch.ts";
import { type Gateway, type GatewayOptions, launch } from "../../start.ts";
import { DeclarationWriter } from "../declarations.ts";
import { ModuleBuilder } from "./module-builder.ts";
import { SchemaFollower } from "./schema-follower.ts";

/** As `watchFolders`, but refreshes never overlap: a change during one leads to one more. Stopping waits for them. */
export function follow(subject: Watched, debounceMs: number, onError: (error: unknown) => void): () => Promise<void> {
  let latest = Promise.resolve();
  let queued = false;
  let stopped = false;

  function refresh(): Promise<void> {
    if (queued) return latest;
    queued = true;
    latest = latest
      .then(() => {
        queued = false;
        return stopped ? undefined : subject.refresh();
      })
      .catch(onError);
    return latest;
  }

  const stopWatching = watchFolders({ refresh, watchedDirs: () => subject.watchedDirs() }, debounceMs);
  return () => {
    stopped = true;
    stopWatching();
    return latest;
  };
}

/** A gateway that is replaced whenever its settings change. */
class RestartingGateway {
  readonly #options: GatewayOptions;
  #gateway: Gateway | undefined;
  /** As it was configured, which may be 0, and as it turned out. */
  #port: { asked: number; bound: number } | undefined;

  constructor(options: GatewayOptions) {
    this.#options = options;
  }

  get isUp(): boolean {
    return this.#gateway !== undefined;
  }

  /** Gives the URL. The old gateway stops first only when the new one needs its port. */
  async start({ server }: Config): Promise<string> {
    const keptPort = server.port === this.#port?.asked ? this.#port.bound : undefined;
    if (keptPort) await this.close();
    const next = await launch({ ...this.#options, port: keptPort ?? server.port }, false);
    await this.close();
    this.#gateway = next;
    this.#port = { asked: server.port, bound: Number(new URL(next.url).port || (server.tls_cert ? 443 : 80)) };
    return next.url;
  }

  async close(): Promise<void> {
    await this.#gateway?.close();
    this.#gateway = undefined;
  }
}

interface DevOptions extends Overrides {
  config?: string;
  env?: string;
}

interface DevReporter {
  say(message: string): void;
  building: BuildOptions["onProgress"];
  listening(url: string): void;
}

/** Lets the gateway reload a script before its types are worked out. */
const DECLARATIONS_DELAY_MS = 500;

/** Builds and serves a project, and follows its files. Once it has started, no fault in them ends it. */
export async function startDev(options: DevOptions, report: DevReporter): Promise<{ close(): Promise<void> }> {
  function onError(error: unknown): void {
    report.say(explain(error));
  }

  const schema = new SchemaFollower(options.config);
  await schema.refresh().catch(onError);
  const file = configPath(options.config);
  const ownFiles = await fingerprint([file, join(dirname(file), ".env")]);
  const first = await loadConfig(options.config, options);
  let seen = new Map([...first.files, ...ownFiles]);
  const adminToken = first.environment.MIK_ADMIN_TOKEN ? undefined : randomBytes(24).toString("base64url");
  const gateway = new RestartingGateway({ ...options, dev: true, adminToken });
  let watchers: Teardown | undefined;
  let lastFailure: string | undefined;
  /** The settings could not be read, perhaps for a file that they include and that is not followed yet. */
  let hasFailed = false;

  function serveWith(config: Config): Promise<void> {
    return Teardown.guard(async (parts) => {
      const declarations = parts.add(await DeclarationWriter.open(config));
      const builder = new ModuleBuilder(config, report.building, () => declarations.write());
      await builder.refresh();
      await declarations.refresh();
      const url = await gateway.start(config);
      await watchers?.close();
      watchers = parts;
      parts.defer(follow(builder, config.server.watch_debounce_ms, onError));
      parts.defer(follow(declarations, config.server.watch_debounce_ms + DECLARATIONS_DELAY_MS, onError));
      report.listening(url);
    });
  }

  /** A restart can fail once the old gateway has stopped, and for a fault in any file. It is then tried at every poll. */
  async function refresh(): Promise<void> {
    await schema.refresh().catch(onError);
    const current = await fingerprint(seen.keys());
    const hasChanged = !isSame(current, seen);
    if (!hasChanged && gateway.isUp && !hasFailed) return;
    seen = current;
    hasFailed = true;
    if (hasChanged) report.say("The settings have changed");
    try {
      // Once there was a file, its absence is a fault: the defaults would make every module public.
      const config = await loadConfig(first.file ?? options.config, options);
      seen = new Map([...config.files, ...seen]);
      hasFailed = false;
      await serveWith(config);
    } catch (error) {
      const failure = gateway.isUp ? explain(error) : `${explain(error)}\nNothing is served until that is put right`;
      if (hasChanged || failure !== lastFailure) report.say(failure);
      lastFailure = failure;
    }
  }

  if (adminToken) report.say(`Admin token: ${adminToken}`);
  await serveWith(first);
  const settings = { refresh, watchedDirs: () => [...[...seen.keys()].map(dirname), ...schema.watchedDirs()] };
  const stopReloading = follow(settings, first.server.watch_debounce_ms, onError);

  async function close(): Promise<void> {
    await stopReloading();
    await Promise.all([watchers?.close(), gateway.close()]);
  }
  return { close };
}
