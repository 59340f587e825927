/** The entry of the thread where every driver runs. */
import { unescape as decodePercents } from "node:querystring";
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { ServiceError } from "../../../sdk/data/service.ts";
import type { GuestFault } from "../../../sdk/runtime/channel.ts";
import { movable, pack, unpack } from "../../core/bytes.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import type {
  Asker,
  Definition,
  FromServices,
  ServiceAnswer,
  ServiceCall,
  ServiceState,
  ToServices,
} from "./messages.ts";
import type { Service } from "./service.ts";

const NEXT_CHECK_MS: Record<ServiceState, number> = { starting: 0, up: 2000, down: 250, failed: 10_000 };

const port = parentPort as MessagePort;

function post(message: FromServices): void {
  port.postMessage(message, message.type === "answer" ? movable(message.answer) : []);
}

function isUnreachable(error: unknown): boolean {
  return error instanceof ServiceError && error.code === "CONNECTION_ERROR";
}

/**
 * Watches one service and passes questions to it. While it is not up they are refused at once, since each that waited
 * would hold a sandbox thread.
 */
class Supervisor {
  readonly service: Service;
  readonly #definition: Definition;
  readonly #running = new Set<Cancellation>();
  #state: ServiceState = "starting";
  /** Undefined during a check. */
  #nextCheck: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(definition: Definition, service: Service) {
    this.#definition = definition;
    this.service = service;
    void this.#check();
  }

  async answer(question: ServiceCall & Asker, cancellation: Cancellation): Promise<ServiceAnswer> {
    const { method, session, tenant, origin } = question;
    // A rollback frees what is held here, whatever has become of the server.
    if (this.#state !== "up" && method !== "rollback") return this.#outage();
    this.#running.add(cancellation);
    try {
      const ask = { session, tenant, origin, cancellation };
      return { value: null, body: pack(await this.service.methods[method]?.(ask, ...unpack<never[]>(question.body))) };
    } catch (error) {
      if (isUnreachable(error) && !cancellation.cancelled && this.#nextCheck) void this.#check();
      return this.#explain(error, cancellation);
    } finally {
      this.#running.delete(cancellation);
    }
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#nextCheck);
    await this.service.close();
  }

  #outage(): GuestFault {
    const { kind, name } = this.#definition;
    const why = this.#state === "failed" ? "cannot be used; the log says why" : "cannot be reached";
    return { code: "CONNECTION_ERROR", detail: `The ${kind} "${name}" ${why}` };
  }

  #explain(error: unknown, cancellation: Cancellation): GuestFault {
    if (cancellation.cancelled || isUnreachable(error)) return this.#outage();
    if (error instanceof ServiceError)
      return { code: error.code, detail: error.message, members: { violation: error.violation } };
    const { kind, name, url } = this.#definition;
    post({ type: "note", service: name, level: "error", message: describeCause(error, url) });
    return {
      code: kind === "storage" ? "STORAGE_ERROR" : "QUERY_ERROR",
      detail: `The ${kind} failed; the log says why`,
    };
  }

  async #check(): Promise<void> {
    clearTimeout(this.#nextCheck);
    this.#nextCheck = undefined;
    try {
      await (this.#state === "up" ? this.service.check() : this.service.prepare());
      this.#enter("up");
    } catch (error) {
      this.#enter(isUnreachable(error) ? "down" : "failed", error);
      for (const cancellation of this.#running) cancellation.cancel();
    }
    if (!this.#closed) this.#nextCheck = setTimeout(() => this.#check(), NEXT_CHECK_MS[this.#state]);
  }

  #enter(state: ServiceState, error?: unknown): void {
    if (state === this.#state || this.#closed) return;
    this.#state = state;
    const { name: service, url } = this.#definition;
    const cause = error ? describeCause(error, url) : undefined;
    const diagnostics = error instanceof DiagnosticError ? error.diagnostics : undefined;
    post({ type: "state", service, state, cause, diagnostics });
  }
}

function innermost(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof AggregateError) return innermost(error.errors[0]);
  return error.cause ? innermost(error.cause) : error.message;
}

/** What a driver said, without the credentials in `url`, however it spelled them. */
function describeCause(error: unknown, url: string | undefined): string {
  if (!url) return innermost(error);
  const { password, searchParams } = new URL(url);
  const secrets = [password, decodePercents(password), searchParams.get("password"), searchParams.get("token")];
  return secrets.reduce<string>(
    (text, secret) => (secret ? text.replaceAll(secret, "[secret]") : text),
    innermost(error),
  );
}

async function open(definition: Definition): Promise<Service> {
  const note = (message: string): void => post({ type: "note", service: definition.name, level: "info", message });
  if (definition.kind === "database") return (await import("../database/service.ts")).openDatabase(definition, note);
  if (definition.kind === "cache") return (await import("../cache/service.ts")).openCache(definition);
  return (await import("../storage/service.ts")).openStorage(definition);
}

const supervisors = new Map<string, Supervisor>();
for (const definition of workerData as Definition[]) {
  supervisors.set(definition.name, new Supervisor(definition, await open(definition)));
}

const running = new Map<number, Cancellation>();

port.on("message", async (message: ToServices) => {
  switch (message.type) {
    case "ask": {
      const cancellation = new Cancellation();
      running.set(message.id, cancellation);
      const answer = await (supervisors.get(message.service) as Supervisor).answer(message, cancellation);
      running.delete(message.id);
      return post({ type: "answer", id: message.id, answer });
    }
    case "cancel":
      return running.get(message.id)?.cancel();
    case "end":
      for (const { service } of supervisors.values()) service.end?.(message.session);
      return;
    case "close":
      await Promise.all([...supervisors.values()].map((supervisor) => supervisor.close()));
      return post({ type: "closed" });
  }
});
