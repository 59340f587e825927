import { MessageChannel, Worker } from "node:worker_threads";
import { movable } from "../../core/bytes.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { DiagnosticError, UserError } from "../../core/diagnostic.ts";
import type { ConnectServices } from "../../sandbox/pool/thread.ts";
import type { ServiceAnswer, ServiceWait } from "../../sandbox/protocol.ts";
import { NO_SERVICES } from "../../sandbox/thread/service-port.ts";
import type { Log } from "../../telemetry/log.ts";
import type { Asker, Definition, FromServices, ServiceCall, ServiceState, ToServices } from "./messages.ts";

const RESTART_AFTER_MS = 1000;
/** How long the thread has to close its connections before it is terminated. */
const CLOSE_GRACE_MS = 3000;

type StateMessage = Extract<FromServices, { type: "state" }>;

/** The HTTP thread's handle on the thread where every driver runs. A thread that dies is replaced. */
export class ServiceLink {
  readonly states = new Map<string, ServiceState>();
  /** Settles once each service has been tried. A server that is down is no reason to reject; a bad migration is. */
  readonly started: Promise<void>;
  readonly #definitions: Definition[];
  readonly #log: Log;
  readonly #onWaits: ((waits: ServiceWait[]) => void) | undefined;
  readonly #waiting = new Map<number, (answer: ServiceAnswer) => void>();
  /** For each sandbox thread, what gives it a port to the services' thread as that is now. */
  readonly #threads = new Set<() => void>();
  #origins: Record<string, string> = {};
  #starting: { resolve(): void; reject(error: Error): void } | undefined;
  #worker: Worker | undefined;
  #restart: NodeJS.Timeout | undefined;
  #closing = false;
  #nextId = 1;

  constructor(definitions: Definition[], log: Log, onWaits?: (waits: ServiceWait[]) => void) {
    this.#onWaits = onWaits;
    this.#definitions = definitions;
    this.#log = log;
    for (const { name } of definitions) this.states.set(name, "starting");
    this.started = new Promise((resolve, reject) => {
      this.#starting = { resolve, reject };
    });
    this.#start();
  }

  /** Always resolves, after a cancellation too, and only once the work has stopped. */
  ask(question: ServiceCall, asker: Asker, cancellation?: Cancellation): Promise<ServiceAnswer> {
    if (!this.#worker) return Promise.resolve(NO_SERVICES);
    return new Promise((resolve) => {
      const id = this.#nextId++;
      this.#waiting.set(id, resolve);
      this.#post({ type: "ask", id, ...question, ...asker });
      cancellation?.on(() => this.#post({ type: "cancel", id }));
    });
  }

  readonly connectThread: ConnectServices = (batchCount, give) => {
    const connect = (): void => {
      if (!this.#worker) return give(undefined);
      const { port1, port2 } = new MessageChannel();
      this.#worker.postMessage({ type: "connect", port: port1, batchCount } satisfies ToServices, [port1]);
      give(port2);
    };
    connect();
    this.#threads.add(connect);
    return () => this.#threads.delete(connect);
  };

  setOrigins(origins: Record<string, string>): void {
    this.#origins = origins;
    this.#post({ type: "origins", origins });
  }

  /** Rolls back what a call has left open. */
  end(session: number): void {
    this.#post({ type: "end", session });
  }

  async close(): Promise<void> {
    this.#closing = true;
    clearTimeout(this.#restart);
    const worker = this.#worker;
    if (!worker) return;
    this.#post({ type: "close" });
    const timer = setTimeout(() => void worker.terminate(), CLOSE_GRACE_MS);
    await new Promise((resolve) => worker.once("exit", resolve));
    clearTimeout(timer);
  }

  #post(message: ToServices): void {
    this.#worker?.postMessage(message, movable(message));
  }

  #start(): void {
    const entry = new URL("./thread.js", import.meta.url);
    this.#worker = new Worker(entry, { workerData: this.#definitions, env: {}, execArgv: [] });
    this.#worker.on("message", (message: FromServices) => this.#hear(message));
    this.#worker.on("error", (error) => {
      this.#log.error({ stack: error.stack }, "The services' thread was lost");
      this.#starting?.reject(error);
    });
    this.#worker.on("exit", () => {
      this.#worker = undefined;
      for (const name of this.states.keys()) this.states.set(name, "down");
      for (const resolve of this.#waiting.values()) resolve(NO_SERVICES);
      this.#waiting.clear();
      for (const connect of this.#threads) connect();
      if (!this.#closing) this.#restart = setTimeout(() => this.#start(), RESTART_AFTER_MS);
    });
    this.setOrigins(this.#origins);
    for (const connect of this.#threads) connect();
  }

  #hear(message: FromServices): void {
    if (message.type === "answer") {
      this.#waiting.get(message.id)?.(message.answer);
      this.#waiting.delete(message.id);
    } else if (message.type === "state") this.#changeState(message);
    else if (message.type === "note") this.#log[message.level]({ service: message.service }, "%s", message.message);
    else if (message.type === "waits") this.#onWaits?.(message.waits);
    else void this.#worker?.terminate();
  }

  #changeState({ service, state, cause, diagnostics }: StateMessage): void {
    const before = this.states.get(service);
    this.states.set(service, state);
    if (state === "failed" && this.#starting) {
      this.#starting.reject(diagnostics ? new DiagnosticError(diagnostics) : new UserError(`${service}: ${cause}`));
    } else if (state === "read-only") {
      this.#log.warn({ service }, "The service takes no writes: its server is a standby, or read-only");
    } else if (state !== "up") {
      this.#log.error({ service }, "The service %s: %s", state === "down" ? "is down" : "cannot be used", cause);
    } else if (before !== "starting") this.#log.info({ service }, "The service is back");
    if ([...this.states.values()].includes("starting")) return;
    this.#starting?.resolve();
    this.#starting = undefined;
  }
}
