import { existsSync } from "node:fs";
import type { StepPolicy } from "../capabilities/steps/policy.ts";
import type { Invocation } from "../invoke/invocation.ts";
import { embeddedFile, StoreError } from "../store/index.ts";
import type { Emitter } from "./emitter.ts";
import type { Engine } from "./engine.ts";
import { type GatewayParts, type RunScope, scopeOf } from "./parts.ts";
import { RUNS, type RunStatus } from "./store/format.ts";

/** Schedules, events and durable steps. Each part is loaded when it is first needed. */
export class Background {
  readonly #parts: () => GatewayParts;
  #state: "new" | "started" | "draining" | "closed" = "new";
  #loading: Promise<Emitter> | undefined;
  #emitter: Emitter | undefined;
  #opening: Promise<Engine> | undefined;
  #engine: Engine | undefined;

  /** `parts` is a function, since the invoker among them cannot be made until `trigger` exists. */
  constructor(parts: () => GatewayParts) {
    this.#parts = parts;
  }

  readonly emit: Emitter["emit"] = async (...given) => (await this.#load()).emit(...given);
  readonly trigger: Emitter["trigger"] = async (...given) => (await this.#load()).trigger(...given);

  stepsOf(invocation: Invocation): StepPolicy {
    return (scopeOf(invocation) as RunScope).steps;
  }

  /** The stored runs, by status. Undefined while background work is not in use. */
  async counts(): Promise<Record<RunStatus, number> | undefined> {
    return this.#engine && (await import("./store/queries.ts")).countRuns(this.#engine.database);
  }

  /** Fires schedules and resumes runs. In a cluster there may be runs at any time, from another gateway. */
  async start(): Promise<void> {
    const { config, services } = this.#parts();
    const { schedules, events, cluster } = config;
    const hasWork = schedules.length > 0 || cluster?.database_url_env || existsSync(embeddedFile(config, RUNS));
    this.#state = "started";
    if (this.#engine) this.#engine.start();
    else if (hasWork) await this.engine();
    if (Object.keys(events).length > 0 && services.databases.all.length > 0) (await this.#load()).outbox.start();
  }

  /** Starts nothing more. Events are still stored, for the next start or another gateway. */
  drain(): void {
    this.#state = "draining";
    this.#engine?.drain();
  }

  async close(): Promise<void> {
    this.#state = "closed";
    await Promise.allSettled([this.#opening]);
    await this.#emitter?.outbox.close();
    await this.#engine?.close();
  }

  #load(): Promise<Emitter> {
    this.#loading ??= import("./emitter.ts").then(({ createEmitter }) => {
      this.#emitter = createEmitter(this.#parts(), () => this.engine());
      return this.#emitter;
    });
    return this.#loading;
  }

  /** Opens the store of runs, if it is not open yet. */
  async engine(): Promise<Engine> {
    if (this.#state === "closed") throw new StoreError("unreachable", "the store of runs", "the gateway is stopping");
    this.#opening ??= import("./engine.ts").then(async ({ openEngine }) => {
      this.#engine = await openEngine(this.#parts());
      if (this.#state === "started") this.#engine.start();
      return this.#engine;
    });
    return this.#opening;
  }
}
