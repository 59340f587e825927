import pLimit, { type LimitFunction } from "p-limit";
import type { RunOwner } from "../background/tenants/link.ts";
import type { Compiled, UploadSource } from "../compile/upload/script.ts";
import { type TenantSettings, tenantSettings } from "../config/index.ts";
import type { Cancellation } from "../core/cancellation.ts";
import { type Fault, overloaded } from "../core/fault.ts";
import { ConcurrencyLimit } from "../invoke/guards/concurrency.ts";
import type { TenantRef } from "../invoke/target.ts";
import {
  type Callee,
  type GuestLine,
  guestNotFound,
  type Measure,
  type Purpose,
  type Target,
  type Upstream,
  type Version,
} from "../invoke/target.ts";
import { Deployment } from "./deployment.ts";
import type { LoadedScripts } from "./loaded.ts";
import { modulesDir, TenantModules } from "./modules.ts";
import type { TenantParts } from "./service.ts";
import type { VersionRecord } from "./store/scripts.ts";
import type { TenantRecord } from "./store/tenants.ts";

/** The part of a tenant's record that its scripts depend on. */
export type TenantState = Pick<TenantRecord, "limits" | "secretsRevision">;

/** The state of a tenant that has only a folder of modules. It gets another uid with its record, so nothing is stored for it. */
export const NO_RECORD: TenantState = { limits: '{"max_kv_mb":0}', secretsRevision: 0 };

interface Script {
  record: VersionRecord;
  live: Deployment;
  canary: Deployment | undefined;
}

/** One tenant as this gateway serves it. A later tenant with the same id is another object. */
export class Tenant implements RunOwner {
  readonly id: string;
  readonly uid: string;
  readonly inFlight = new Set<Cancellation>();
  /** False once it may have changed in the store, until it is read again. */
  isCurrent = false;
  settings: TenantSettings;
  /** Uploads that are arriving, waiting or being checked. */
  uploads = 0;
  /** The live version of each script, by name. A new array whenever they are read again. */
  serving: VersionRecord[] = [];

  readonly #parts: TenantParts;
  readonly #loaded: LoadedScripts;
  #state: TenantState;
  #scripts = new Map<string, Script>();
  #concurrency = new Map<string, ConcurrencyLimit>();
  #modules: TenantModules | undefined;
  #inTurn: LimitFunction | undefined;
  #deleted = false;

  constructor({ id, uid }: TenantRef, state: TenantState, parts: TenantParts, loaded: LoadedScripts) {
    this.id = id;
    this.uid = uid;
    this.#parts = parts;
    this.#loaded = loaded;
    this.#state = state;
    this.settings = tenantSettings(parts.config, id, state.limits);
  }

  get deleted(): boolean {
    return this.#deleted;
  }

  get modules(): TenantModules {
    const { guests, config } = this.#parts;
    const own = { tenant: this.id, owner: this, settingsOf: () => this.settings.module };
    this.#modules ??= new TenantModules(guests.moduleFolder(modulesDir(config, this.id), own));
    if (this.#deleted) this.#modules.close();
    return this.#modules;
  }

  /** Its uploads are compiled and tried one at a time, so that it never holds more than one compiler. */
  get inTurn(): LimitFunction {
    this.#inTurn ??= pLimit(1);
    return this.#inTurn;
  }

  concurrency(purpose: Purpose, kind: Callee["kind"] | "nested"): ConcurrencyLimit {
    const key = `${purpose} ${kind}`;
    const { maxConcurrent } = kind === "module" ? this.settings.module : this.settings.script;
    const limit = this.#concurrency.get(key) ?? new ConcurrencyLimit(maxConcurrent);
    this.#concurrency.set(key, limit);
    return limit;
  }

  findScript(name: string, callerKey: string): Target | undefined {
    return this.#choose(name, callerKey)?.target;
  }

  findHook(name: string, callerKey: string): Target | undefined {
    return this.#choose(name, callerKey)?.asHook;
  }

  subscribersOf(event: string): string[] {
    return this.serving.filter(({ events }) => JSON.parse(events).includes(event)).map(({ name }) => name);
  }

  hasUrl(name: string): boolean {
    return this.#scripts.get(name)?.record.isPublic === 1 && !(name in this.#parts.config.hooks);
  }

  /** Its own module, or else an upstream or a module of the platform's that names it. */
  async findModule(name: string): Promise<Target | Upstream | undefined> {
    const own = await this.modules.find(name);
    if (own || this.#deleted) return own;
    const { upstreams, modules } = this.#parts.guests;
    const shared = upstreams.get(name) ?? modules.get(name);
    return shared?.settings.tenants.some((id) => id === "*" || id === this.id) ? shared : undefined;
  }

  /** Adds a line to the log that the tenant can read. */
  hear(line: GuestLine): void {
    if (!this.#deleted) this.#parts.logs.add(this.uid, line);
  }

  count(measure: Measure, amount: number): void {
    if (!this.#deleted && this.#state !== NO_RECORD) this.#parts.usage.count(this.uid, measure, amount);
  }

  /** As they are in the store now. A tenant that has never had one costs no read. */
  async readSecrets(): Promise<{ values: Record<string, string> } | Fault> {
    return this.#state.secretsRevision === 0 ? { values: {} } : this.#parts.secrets.read(this);
  }

  compile(upload: UploadSource): Promise<Compiled | Fault> {
    return this.inTurn(() => this.#parts.compiler.compile(upload));
  }

  /** A script of this tenant's with no version of its own, for a caller that brings one. */
  blankTarget(name: string): Target {
    const open = (): Fault => guestNotFound("script", name);
    return { kind: "script", name, tenant: this.id, owner: this, settings: this.settings.script, open };
  }

  restore(name: string, compiled: Compiled, secrets: Record<string, string>): { target: Target; version: Version } {
    const target: Target = { ...this.blankTarget(name), variant: "pinned" };
    return { target, version: this.#loaded.toVersion(compiled, target, secrets) };
  }

  /** Switches to this state and to these live and canary versions, in one step. Calls that have begun go on as they were. */
  serve(state: TenantState, versions: VersionRecord[]): void {
    const isAsBefore = state.limits === this.#state.limits && state.secretsRevision === this.#state.secretsRevision;
    if (state.limits !== this.#state.limits) this.#applyLimits(state.limits);
    this.#state = state;
    const earlier = this.#scripts;
    this.serving = versions.filter(({ version, serving }) => version === serving);
    this.#scripts = new Map();
    for (const record of this.serving) {
      const known = earlier.get(record.name);
      const canary = versions.find(({ name, version }) => name === record.name && version === record.canary);
      const stays = isAsBefore && known?.live.uid === record.uid && known.canary?.uid === canary?.uid;
      if (stays) earlier.delete(record.name);
      const script = stays ? known : { live: this.#deploy(record), canary: canary && this.#deploy(canary) };
      this.#scripts.set(record.name, { ...script, record });
    }
    for (const deployment of deploymentsOf(earlier)) this.#retire(deployment);
  }

  /** Frees what it has in memory. Requests in flight go on. */
  unload(): void {
    for (const deployment of deploymentsOf(this.#scripts)) this.#retire(deployment);
    this.#modules?.close();
  }

  /** Stops everything that it is doing, so that nothing acts under its id once that is someone else's. */
  end(): void {
    this.#deleted = true;
    this.serve(this.#state, []);
    this.unload();
    for (const work of this.inFlight) work.cancel();
    for (const pool of Object.values(this.#parts.guests.pools)) pool.stopAfterwork(this.id);
  }

  #choose(name: string, callerKey: string): Deployment | undefined {
    const script = this.#scripts.get(name);
    return script?.canary?.takes(callerKey, script.record.weight) ? script.canary : script?.live;
  }

  #applyLimits(limits: string): void {
    this.settings = tenantSettings(this.#parts.config, this.id, limits);
    this.#concurrency = new Map();
    this.#modules?.close();
    this.#modules = undefined;
  }

  #deploy(record: VersionRecord): Deployment {
    return new Deployment(record, this, this.#parts, this.#open);
  }

  #retire(deployment: Deployment): void {
    deployment.isRetired = true;
    this.#loaded.drop(deployment);
  }

  readonly #open = (deployment: Deployment): ReturnType<Target["open"]> =>
    this.#deleted ? guestNotFound("script", deployment.name) : (this.#loaded.get(deployment) ?? this.#load(deployment));

  /** The version may have left the store through another gateway, whose change has not been heard of yet. */
  async #load(deployment: Deployment): Promise<Version | Fault> {
    const version = await this.#loaded.load(deployment, this);
    if (version) return version;
    const current = (await this.#parts.store.reads.list(this)).find(({ name }) => name === deployment.name);
    if (!current) return guestNotFound("script", deployment.name);
    const standIn = this.#deploy(current);
    standIn.isRetired = true;
    return (await this.#loaded.load(standIn, this)) ?? overloaded("The script is being replaced.");
  }
}

function deploymentsOf(scripts: Map<string, Script>): Deployment[] {
  return [...scripts.values()].flatMap(({ live, canary }) => (canary ? [live, canary] : live));
}
