import type { Socket } from "node:net";
import { Client } from "undici";
import { now } from "../../core/clock.ts";
import { Dialer, type Network } from "./dialer.ts";
import { type ExchangeOptions, OutboundExchange, type Outcome } from "./exchange.ts";
import { type CheckedRequest, MAX_HEADER_BYTES, type Upstream } from "./request.ts";

export type Limits = Pick<ExchangeOptions, "deadline" | "signal">;

/** All origins together may have twice as many, so that one slow upstream leaves room for the others. */
const MIN_BUSY_PER_ORIGIN = 512;
const MAX_IDLE_CONNECTIONS = 256;
const MAX_IDLE_MS = 60_000;

/** A connection to one upstream. It has one socket at a time, dialled when it is first needed. */
export class UpstreamConnection {
  readonly target: Upstream;
  readonly client: Client;
  socket: Socket | undefined;
  readonly #dialling = new AbortController();

  constructor(target: Upstream, dialer: Dialer) {
    this.target = target;
    this.client = new Client(target.origin, {
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveMaxTimeout: MAX_IDLE_MS,
      // undici's own timers are only good to about a second.
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_options, done) => {
        dialer.dial(target, this.#dialling.signal).then(
          (socket) => {
            this.socket = socket;
            done(null, socket);
          },
          (error) => done(error, null),
        );
      },
    });
  }

  /** Fails the request in progress, if there is one. */
  destroy(): Promise<void> {
    this.#dialling.abort();
    return this.client.destroy();
  }
}

/**
 * Sends checked requests, each on a connection of its own from a pool. undici's `Agent` would share connections between
 * grants, has no bound across origins, and cannot withdraw a request that waits for a connection.
 */
export class OutboundClient {
  readonly #dialer: Dialer;
  readonly #maxPerOrigin: number;
  readonly #busy = new Set<UpstreamConnection>();
  readonly #busyByOrigin = new Map<string, number>();
  /** The most recently used is last. */
  readonly #idle: UpstreamConnection[] = [];

  /** Each of the `maxRequests` that the gateway serves at once may wait for the same origin. */
  constructor(network: Network, maxRequests: number) {
    this.#maxPerOrigin = Math.max(MIN_BUSY_PER_ORIGIN, maxRequests);
    this.#dialer = new Dialer(network);
  }

  async send(request: CheckedRequest, { deadline, signal }: Limits): Promise<Outcome> {
    if (signal.aborted) return { errorCode: "connection-terminated", message: "The request was cancelled." };
    if (deadline <= now()) return { errorCode: "HTTP-response-timeout", message: "No time was left for the request." };
    const connection = this.#take(request.target);
    if (!connection) {
      const message = `At most ${2 * this.#maxPerOrigin} outbound requests run at once, ${this.#maxPerOrigin} to one origin.`;
      return { errorCode: "connection-limit-reached", message };
    }
    const release: ExchangeOptions["release"] = (state) => this.#release(connection, state);
    return new OutboundExchange(request, connection, { deadline, signal, release }).outcome;
  }

  /** Undefined at the limit. A connection is reused only by requests with the same `reach`. */
  #take(target: Upstream): UpstreamConnection | undefined {
    const { href } = target.origin;
    const busyHere = this.#busyByOrigin.get(href) ?? 0;
    if (this.#busy.size >= 2 * this.#maxPerOrigin || busyHere >= this.#maxPerOrigin) return undefined;
    const index = this.#idle.findLastIndex(
      (idle) => idle.target.origin.href === href && idle.target.reach === target.reach,
    );
    const [connection = new UpstreamConnection(target, this.#dialer)] = index < 0 ? [] : this.#idle.splice(index, 1);
    this.#busy.add(connection);
    this.#busyByOrigin.set(href, busyHere + 1);
    return connection;
  }

  #release(connection: UpstreamConnection, { reusable }: { reusable: boolean }): void {
    const { href } = connection.target.origin;
    const busyHere = (this.#busyByOrigin.get(href) ?? 0) - 1;
    if (busyHere > 0) this.#busyByOrigin.set(href, busyHere);
    else this.#busyByOrigin.delete(href);
    this.#busy.delete(connection);
    if (!reusable) return void connection.destroy();
    if (this.#idle.push(connection) > MAX_IDLE_CONNECTIONS) void this.#idle.shift()?.destroy();
  }

  async close(): Promise<void> {
    await Promise.all([...this.#idle.splice(0), ...this.#busy].map((connection) => connection.destroy()));
  }
}
