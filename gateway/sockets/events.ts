/** Makes a call of each message and each disconnect, under the limits that a request meets, and with its log and trace. */
import { randomUUID } from "node:crypto";
import { setTimeout as delay } from "node:timers/promises";
import pLimit, { type LimitFunction } from "p-limit";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import type { Config } from "../config/index.ts";
import { asBuffer, NO_BYTES } from "../core/bytes.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { CANCELLED, type Fault, internalError, isFault, isOverload, SHUTTING_DOWN, statusOf } from "../core/fault.ts";
import { problemResponse } from "../core/problem.ts";
import type { Guests } from "../guests.ts";
import { accessLine, requestName } from "../http/observe.ts";
import type { RequestLimit } from "../http/routes/guests.ts";
import {
  type CallContext,
  callerKeyOf,
  guestNotFound,
  type Owner,
  type SocketMessage,
  type Target,
} from "../invoke/target.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { SocketEvent } from "../sandbox/protocol.ts";
import { StoreError } from "../store/index.ts";
import type { Log } from "../telemetry/log.ts";
import type { Span } from "../telemetry/span.ts";
import { findAgain, GONE } from "./closures.ts";
import type { Connection } from "./connection.ts";

/** The share of a guest's slots that its sockets' events may take. The rest are left for connecting. */
const SHARE_OF_SLOTS = 0.75;
/** A disconnect that finds no room is tried again this often, for this long. */
const RETRY = { everyMs: 250, forMs: 60_000 };

const LARGE_REFUSAL: Fault = {
  code: "BAD_REQUEST",
  detail: "The message was refused, with more than a message may have.",
};

type EventFields = Pick<SocketEvent, "method" | "body" | "isBinary" | "closed">;

/** What a client has connected to, and who it is. */
export interface Endpoint extends Pick<Target, "kind" | "name">, Pick<Caller, "clientIp" | "user"> {
  /** As the client asked for it, without the query. */
  path: string;
  /** The tenant whose limits apply: the guest's own, or the one that its route names. */
  tenant: Owner | undefined;
  /** Whether the guest is that tenant's. */
  runsTenantCode: boolean;
  /** Whose channels it joins. */
  space: string;
}

export interface EventParts {
  config: Config;
  guests: Guests;
  requestLimit: RequestLimit;
  log: Log;
  dev: boolean;
}

/** Whether the guest was not run, and may be in a moment. */
function wasTurnedAway(outcome: Outcome): boolean {
  return isFault(outcome) && isOverload(outcome) && !outcome.relayed && !outcome.limit;
}

function isMissing(outcome: Outcome): boolean {
  return isFault(outcome) && !outcome.relayed && outcome.code.endsWith("_NOT_FOUND");
}

export class SocketEvents {
  readonly #parts: EventParts;
  /** Each connection has one event at a time, so these queues are bounded, and need refuse nothing. */
  readonly #queues = new WeakMap<Owner | Target, LimitFunction>();
  #isClosed = false;

  constructor(parts: EventParts) {
    this.#parts = parts;
  }

  /**
   * `take` gives the message when its turn has come, unless it has been dropped by then. Gives whether it was handled. If
   * it was not, the client has been sent the problem.
   */
  async message(connection: Connection, take: () => SocketMessage | undefined): Promise<boolean> {
    const { endpoint } = connection;
    const [caller, span] = this.#begin("MESSAGE", endpoint);
    let isTaken = false;
    const outcome = await this.#call(connection, false, caller, span, () => {
      const message = take();
      isTaken = true;
      return message && { method: "MESSAGE", body: message.bytes, isBinary: message.isBinary };
    });
    if (!isTaken) take();
    this.#account("MESSAGE", endpoint, caller, span, outcome);
    if (!isFault(outcome) && outcome.status < 400) return true;
    if (isMissing(outcome)) connection.close(GONE, "gone");
    else this.#sendRefusal(outcome, connection, caller);
    return false;
  }

  async disconnect(connection: Connection, closed: Closure): Promise<void> {
    const { endpoint } = connection;
    const [caller, span] = this.#begin("DISCONNECT", endpoint);
    const attempt = (): Promise<Outcome> =>
      this.#call(connection, true, caller, span, () => ({ method: "DISCONNECT", body: NO_BYTES, closed }));
    let outcome = await attempt();
    for (const until = now() + RETRY.forMs; wasTurnedAway(outcome) && now() < until && !this.#isClosed; ) {
      await delay(RETRY.everyMs, undefined, { ref: false });
      outcome = await attempt();
    }
    if (wasTurnedAway(outcome)) {
      const line = { requestId: caller.requestId, [endpoint.kind]: endpoint.name, tenant: caller.tenant ?? undefined };
      this.#parts.log.error(line, "onDisconnect did not run: %s", (outcome as Fault).detail);
    }
    // A deleted tenant leaves no trace.
    if (!endpoint.tenant?.deleted) this.#account("DISCONNECT", endpoint, caller, span, outcome, closed);
  }

  /** Whether the guest, its URL or its tenant is known to have been removed. */
  async isGone(endpoint: Endpoint): Promise<boolean> {
    const found = await this.#find(endpoint, true).catch(() => undefined);
    return found !== undefined && isFault(found);
  }

  /** No guest is called from now on. */
  close(): void {
    this.#isClosed = true;
  }

  /** Sends the body of a refusal as text, if it has one. */
  #sendRefusal(outcome: Outcome, connection: Connection, caller: Caller): void {
    const { config, dev } = this.#parts;
    const occurrence = { instance: connection.endpoint.path, requestId: caller.requestId, showCause: dev };
    const { status, body } = isFault(outcome) ? problemResponse(outcome, occurrence) : outcome;
    if (!(body instanceof Uint8Array) || body.length === 0) return;
    const isTooLarge = !isFault(outcome) && body.length > config.sockets.max_message_kb * 1024;
    if (isTooLarge) return this.#sendRefusal({ ...LARGE_REFUSAL, status }, connection, caller);
    // Through a string, since a text frame must be UTF-8.
    connection.send({ bytes: Buffer.from(asBuffer(body).toString()), isBinary: false });
  }

  #begin(method: string, { path, clientIp, user, tenant, runsTenantCode }: Endpoint): [Caller, Span] {
    const caller = { requestId: randomUUID(), clientIp, user, tenant: (runsTenantCode && tenant?.id) || null };
    return [caller, this.#parts.guests.telemetry.begin(caller.requestId, "request", requestName(method, path))];
  }

  #account(method: string, { path }: Endpoint, caller: Caller, span: Span, outcome: Outcome, closed?: Closure): void {
    const { config, guests, log } = this.#parts;
    span.trace.tenant = caller.tenant;
    if (isFault(outcome)) span.end(statusOf(outcome), outcome.code);
    else span.end(outcome.status);
    guests.telemetry.metrics.countRequest(span, "sockets");
    guests.telemetry.recent.add(span.trace);
    if (config.server.logging)
      log.info({ ...accessLine({ caller, method, path }, span), closeCode: closed?.code }, "request");
  }

  /** The guest as it is now, so that a new version takes over. Rejects with a `StoreError`. */
  async #find(endpoint: Endpoint, needsUrl: boolean): Promise<Target | Fault> {
    const { kind, name, tenant: known, clientIp, user } = endpoint;
    const { owners, modules, scripts } = this.#parts.guests;
    const tenant = known && (await findAgain(owners, known));
    if (known && !tenant) return guestNotFound(kind, name);
    endpoint.tenant = tenant;
    if (!tenant || !endpoint.runsTenantCode)
      return (kind === "module" ? modules : scripts).get(name) ?? guestNotFound(kind, name);
    const callerKey = callerKeyOf({ clientIp, user, requestId: "", tenant: tenant.id });
    if (kind === "script" && needsUrl && !tenant.hasUrl(name)) return guestNotFound(kind, name);
    const target = kind === "module" ? await tenant.findModule(name) : tenant.findScript(name, callerKey);
    return target?.owner ? (target as Target) : guestNotFound(kind, name);
  }

  /** Finds the guest, and calls it in its turn. A disconnect meets no rate or quota, since it must run. Never rejects. */
  async #call(
    connection: Connection,
    isDisconnect: boolean,
    caller: Caller,
    span: Span,
    read: () => EventFields | undefined,
  ): Promise<Outcome> {
    const { endpoint, id } = connection;
    try {
      const target = await this.#find(endpoint, !isDisconnect);
      if (isFault(target)) return target;
      const { tenant } = endpoint;
      const spent = tenant && !isDisconnect && (await this.#parts.guests.rates.admitTenant(tenant, tenant.settings));
      if (spent && isFault(spent)) return spent;
      const context = { caller, cancellation: new Cancellation(), span, peer: connection };
      return await this.#queueOf(target)(() => {
        const fields = read();
        if (!fields) return CANCELLED;
        return this.#run(
          target,
          { type: "socket", path: "/", headers: [], id, state: connection.state, ...fields },
          context,
        );
      });
    } catch (thrown) {
      // The status says that it is worth trying again.
      if (thrown instanceof StoreError) return { ...thrown.fault, status: 503 };
      const fault = internalError(thrown);
      this.#parts.log.error({ requestId: caller.requestId, stack: fault.cause }, "The gateway failed");
      return fault;
    }
  }

  async #run(target: Target, event: SocketEvent, context: CallContext): Promise<Outcome> {
    const { requestLimit, guests } = this.#parts;
    const { caller, cancellation } = context;
    if (this.#isClosed) return SHUTTING_DOWN;
    const entering = requestLimit.enter(caller.tenant, cancellation);
    const refusal = entering && (await entering);
    if (refusal) return refusal;
    target.owner?.inFlight.add(cancellation);
    try {
      const outcome = await guests.invoker.call(target, event, context);
      if (!isFault(outcome) && !(outcome.body instanceof Uint8Array)) outcome.body.destroy();
      return outcome;
    } finally {
      target.owner?.inFlight.delete(cancellation);
      requestLimit.leave(caller.tenant);
    }
  }

  /** A tenant's guests share their slots, and so a queue. */
  #queueOf(target: Target): LimitFunction {
    const slots = Math.min(target.settings.maxConcurrent, this.#parts.config.server.max_concurrent_requests / 2);
    const concurrency = Math.max(1, Math.floor(slots * SHARE_OF_SLOTS));
    const key = target.owner ?? target;
    const queue = this.#queues.get(key) ?? pLimit(concurrency);
    this.#queues.set(key, queue);
    if (queue.concurrency !== concurrency) queue.concurrency = concurrency;
    return queue;
  }
}
