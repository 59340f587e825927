import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/index.ts";
import type { GuestSettings } from "../../config/settings.ts";
import { now } from "../../core/clock.ts";
import {
  type Diagnostic,
  DiagnosticError,
  formatDiagnostic,
  TransientError,
  UserError,
} from "../../core/diagnostic.ts";
import { type Fault, guestErrorCode } from "../../core/fault.ts";
import { type Fingerprint, fingerprint, isSame } from "../../core/fingerprint.ts";
import type { Guest } from "../../sandbox/protocol.ts";
import type { Log } from "../../telemetry/log.ts";
import type { Owner, Target, Version } from "../target.ts";

let lastId = 0;

/** Pairs a target's code with what it was granted, under an id that no other version has. */
export function toGuest<Code>(target: Target, code: Code, config: Config): Guest<Code> {
  const { kind, name, tenant } = target;
  const { memoryBytes, isolation, env, secrets, timezone, cryptoAllowanceMs } = target.settings;
  const { maxJsonBytes, maxBodyBytes } = config;
  const services = Object.entries(config.services)
    // SQL cannot be confined to a key space, so a tenant's code has no database.
    .filter(([each, { kind }]) => target.settings.services.includes(each) && (kind !== "database" || tenant === null))
    .map(([each, { kind, url, url_env }]) => ({ name: each, kind, isEmbedded: !url && !url_env }));
  return {
    id: ++lastId,
    kind,
    name,
    tenant,
    code,
    memoryLimitBytes: memoryBytes,
    isolation,
    env,
    secrets,
    services,
    maxJsonBytes,
    maxBodyBytes,
    maxMessageBytes: config.sockets.max_message_kb * 1024,
    timezone,
    cryptoAllowanceMs,
  };
}

/** One compiled version of a file. */
export interface Build {
  /** The files that it was made from. A change to any of them calls for another build. */
  inputs: string[];
  /** Loads it, unless it is still in memory. Rejects if it can no longer be loaded. */
  open(): Version | Promise<Version>;
  /** Frees it. Calls in flight run to their end. */
  discard(): void;
}

/** How one kind of guest gets from a file to something that runs. */
export interface Source {
  readonly kind: Target["kind"];
  /** The name under which a file is served, if it is. */
  nameOf(fileName: string): string | undefined;
  /** Rejects with a `DiagnosticError` when the file is at fault. */
  build(file: string, target: Target): Promise<Build>;
}

/** What an entry needs from the rest of the gateway. */
export interface VersionHooks {
  /** Starts a version up; gives the fault if that fails. */
  prove(target: Target, version: Version): Promise<Fault | undefined>;
  /** A new version has taken over. */
  replaced(target: Target): void;
}

/** A build that takes longer than this says that it is under way. */
const ANNOUNCE_AFTER_MS = 300;
/** A build that failed for a passing reason is tried again after this many times as long as it took. */
const RETRY_FACTOR = 10;

/** Whether a version may have failed to start up only because the gateway was busy, or short of something. */
function mayPass({ code, limit }: Fault): boolean {
  return ["RATE_LIMITED", "UNAVAILABLE", "TIMEOUT", "INTERNAL_ERROR"].includes(code) && limit !== "cpu";
}

function diagnosticsOf(error: Error, file: string): Diagnostic[] {
  if (error instanceof DiagnosticError) return error.diagnostics;
  return [{ file, message: error instanceof UserError ? error.message : `${error.stack}` }];
}

export interface EntryParts {
  source: Source;
  hooks: VersionHooks;
  log: Log;
  tenant: string | null;
  owner?: Owner;
  settingsOf(name: string): GuestSettings;
}

/** One file's module or script. It follows the file, and always serves the last version that worked. */
export class Entry implements Target {
  readonly kind: Target["kind"];
  readonly name: string;
  readonly tenant: string | null;
  readonly owner: Owner | undefined;
  readonly settings: GuestSettings;
  file: string;
  /** Why the file as it stands is not the version being served. */
  faults: Diagnostic[] = [];
  /** Counts the versions that it has served. */
  generation = 0;

  readonly #parts: EntryParts;
  readonly #log: Log;
  #build: Build | undefined;
  #seen: Fingerprint = new Map();
  #updating: Promise<void> | undefined;
  /** From when an update builds again though no file has changed. */
  #retryAt = Number.POSITIVE_INFINITY;
  #discarded = false;

  constructor(name: string, file: string, parts: EntryParts) {
    this.kind = parts.source.kind;
    this.name = name;
    this.tenant = parts.tenant;
    this.owner = parts.owner;
    this.settings = parts.settingsOf(name);
    this.file = file;
    this.#parts = parts;
    this.#log = parts.log.child({ [this.kind]: name, tenant: parts.tenant ?? undefined });
  }

  get serving(): boolean {
    return this.#build !== undefined;
  }

  get watchedPaths(): Iterable<string> {
    return this.#seen.keys();
  }

  open(): Version | Fault | Promise<Version | Fault> {
    if (!this.#build) return this.#updating?.then(() => this.open()) ?? this.#unusable();
    const version = this.#build.open();
    return version instanceof Promise ? version.catch((error: Error) => this.#lost(error)) : version;
  }

  /** Builds again if a file has changed, or a failure may have passed. Never rejects. */
  update(): Promise<void> {
    this.#updating ??= this.#catchUp().finally(() => {
      this.#updating = undefined;
    });
    return this.#updating;
  }

  discard(): void {
    this.#discarded = true;
    this.#build?.discard();
  }

  /** Files are looked at before they are read, so a change during a build leads to another. */
  async #catchUp(): Promise<void> {
    for (let isDue = now() >= this.#retryAt; !this.#discarded; isDue = false) {
      const before = await fingerprint(new Set([this.file, ...this.#seen.keys()]));
      if (!isDue && isSame(before, this.#seen)) return;
      const inputs = await this.#rebuild();
      this.#seen = await fingerprint(new Set([this.file, ...inputs]), before);
    }
  }

  /** Gives the paths to watch from now on. */
  async #rebuild(): Promise<string[]> {
    const announcement = setTimeout(() => this.#log.info(`Compiling the ${this.kind}`), ANNOUNCE_AFTER_MS);
    const isRetry = Number.isFinite(this.#retryAt);
    const startedAt = now();
    const retryLater = (): number => now() + RETRY_FACTOR * (now() - startedAt);
    this.#retryAt = Number.POSITIVE_INFINITY;
    try {
      const build = await this.#parts.source.build(this.file, this);
      const fault = await this.#adopt(build);
      if (fault && mayPass(fault)) this.#retryAt = retryLater();
      if (fault) this.#refuse([{ file: this.file, message: fault.detail }], isRetry);
      return build.inputs;
    } catch (error) {
      // A script that does not bundle is tried at every update, since a missing import could appear anywhere.
      if (this.kind === "script") this.#retryAt = 0;
      else if (error instanceof TransientError || !(error instanceof DiagnosticError)) this.#retryAt = retryLater();
      const faults = diagnosticsOf(error as Error, this.file);
      this.#refuse(faults, isRetry);
      return [...(this.#build?.inputs ?? []), ...faults.map(({ file }) => file)];
    } finally {
      clearTimeout(announcement);
    }
  }

  /** A replacement must start up before it takes over. A first version has nothing to displace. */
  async #adopt(build: Build): Promise<Fault | undefined> {
    const previous = this.#build;
    const fault = previous && (await this.#parts.hooks.prove(this, await build.open()));
    if (fault || this.#discarded) {
      build.discard();
      return fault;
    }
    this.#build = build;
    this.generation++;
    this.faults = [];
    previous?.discard();
    if (!previous) return;
    this.#parts.hooks.replaced(this);
    this.#log.info(`Reloaded the ${this.kind}`);
  }

  #refuse(faults: Diagnostic[], isRetry: boolean): void {
    if (this.#discarded || (isRetry && isDeepStrictEqual(faults, this.faults))) return;
    this.faults = faults;
    const message = this.#build ? "The new version cannot be loaded, so the last one still serves" : "Cannot be loaded";
    this.#log.error("%s: %s", message, faults.map(formatDiagnostic).join("\n"));
  }

  /** The build could not be read back, as when its cache was cleared: make it again. */
  async #lost(error: Error): Promise<Version | Fault> {
    if (this.#build) {
      this.#log.warn("Compiling again: %s", error.message);
      this.#build.discard();
      this.#build = undefined;
      this.#seen = new Map();
    }
    await this.update();
    const build = this.#build as Build | undefined;
    return Promise.resolve(build?.open() ?? this.#unusable()).catch(() => this.#unusable());
  }

  #unusable(): Fault {
    const detail = this.kind === "module" ? "The module cannot be loaded." : "The script does not compile.";
    return { code: guestErrorCode(this.kind), detail, cause: this.faults.map(formatDiagnostic).join("\n") };
  }
}
