import { existsSync } from "node:fs";
import type { StepPolicy } from "../capabilities/steps/policy.ts";
import { type Lazy, lazy } from "../core/lazy.ts";
import type { Invocation } from "../invoke/invocation.ts";
import type { TenantRef } from "../invoke/target.ts";
import { embeddedFile, StoreError } from "../store/index.ts";
import type { Span } from "../telemetry/span.ts";
import { createEmitter, type Emitter } from "./emitter.ts";
import { type Engine, openEngine } from "./engine.ts";
import { PEER_POLL_MS } from "./leader.ts";
import { type GatewayParts, type RunScope, scopeOf } from "./parts.ts";
import { startRoutine, throttledErrorLog } from "./routine.ts";
import { RUNS } from "./store/format.ts";
import { countRuns } from "./store/queries.ts";
import type { RunStatus } from "./store/run.ts";
import { TenantScheduler } from "./tenants/scheduler.ts";
import { removeRunsOf } from "./tenants/store.ts";

/** Schedules, events, signals and durable steps. Each part is opened when it is first needed. */
export class Background {
  readonly #parts: () => GatewayParts;
  #state: "new" | "started" | "draining" | "closed" = "new";
  #emitter: Emitter | undefined;
  #engine: Engine | undefined;
  #scheduler: TenantScheduler | undefined;
  #closing: Promise<void> | undefined;
  #stopWatching: (() => void) | undefined;

  readonly #opening: Lazy<Engine> = lazy(async () => {
    this.#engine = await openEngine(this.#parts());
    if (this.#state === "started") this.#engine.start();
    return this.#engine;
  });

  /** `parts` is a function, since the invoker among them cannot be made until `trigger` exists. */
  constructor(parts: () => GatewayParts) {
    this.#parts = parts;
  }

  readonly emit: Emitter["emit"] = (...given) => this.#emitting().emit(...given);
  readonly signal: Emitter["signal"] = (...given) => this.#emitting().signal(...given);
  readonly trigger: Emitter["trigger"] = (...given) => this.#emitting().trigger(...given);

  isHealthy(): boolean {
    return this.#engine?.queue.isHealthy ?? true;
  }

  isFirstSending(content: string, invocation: Invocation, span: Span): Promise<boolean> {
    return (scopeOf(invocation) as RunScope).isFirstSending(content, span);
  }

  stepsOf(invocation: Invocation): StepPolicy {
    return (scopeOf(invocation) as RunScope).steps;
  }

  /** The stored runs, by status. Undefined while background work is not in use. */
  async counts(): Promise<Record<RunStatus, number> | undefined> {
    return this.#engine && countRuns(this.#engine.database);
  }

  /** Fires schedules and resumes runs. There may be runs at any time, from another gateway. */
  async start(): Promise<void> {
    const { config, services, log } = this.#parts();
    const { schedules, events, cluster } = config;
    const hasFile = (): boolean => existsSync(embeddedFile(config, RUNS));
    const watch = async (): Promise<number> =>
      hasFile() ? this.engine().then(() => Number.POSITIVE_INFINITY) : PEER_POLL_MS;
    this.#state = "started";
    if (this.#engine) this.#engine.start();
    else if (schedules.length > 0 || cluster?.database_url_env || hasFile()) await this.engine();
    else this.#stopWatching = startRoutine(watch, throttledErrorLog(log)).stop;
    await this.#engine?.queue.verify?.();
    const mayHaveOutbox = Object.keys(events).length > 0 || this.#engine !== undefined;
    if (mayHaveOutbox && services.databases.all.length > 0) this.#emitting().outbox.start();
    this.tenantsChanged();
  }

  /** A tenant may have been made, or given a schedule. */
  tenantsChanged(): void {
    if (this.#state !== "started" || !this.#parts().tenants.exist()) return;
    if (!this.#scheduler) this.#engine?.workers[1].wake();
    this.#scheduler ??= new TenantScheduler(this.#parts(), () => this.engine());
    this.#scheduler.wake();
  }

  /** Removes a deleted tenant's runs, with their steps and bundles. Where no run was ever stored, it makes no file. */
  async removeTenant({ uid }: TenantRef): Promise<void> {
    const { config } = this.#parts();
    if (!config.cluster?.database_url_env && !existsSync(embeddedFile(config, RUNS))) return;
    await removeRunsOf((await this.engine()).database, uid);
  }

  /** Starts nothing more. Events are still stored, for the next start or another gateway. */
  drain(): void {
    this.#state = "draining";
    this.#scheduler?.stop();
    this.#engine?.drain();
  }

  close(): Promise<void> {
    this.#closing ??= this.#close();
    return this.#closing;
  }

  async #close(): Promise<void> {
    this.#state = "closed";
    this.#scheduler?.stop();
    this.#stopWatching?.();
    const engine = await this.#opening.peek();
    await Promise.all([this.#emitter?.outbox.close(), ...(engine?.workers.map((worker) => worker.close()) ?? [])]);
    await engine?.close();
  }

  /** Opens the store of runs, if it is not open yet. */
  async engine(): Promise<Engine> {
    if (this.#state === "closed") throw new StoreError("unreachable", "the store of runs", "the gateway is stopping");
    return this.#opening.get();
  }

  #emitting(): Emitter {
    this.#emitter ??= createEmitter(this.#parts(), () => this.engine());
    return this.#emitter;
  }
}
