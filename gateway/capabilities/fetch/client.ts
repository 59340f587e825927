import type { Socket } from "node:net";
import { Client } from "undici";
import { now } from "../../core/clock.ts";
import { Shares } from "../../core/shares.ts";
import { Dialer, type Network } from "./dialer.ts";
import { type ExchangeOptions, OutboundExchange, type Outcome } from "./exchange.ts";
import { type CheckedRequest, type Endpoint, MAX_HEADER_BYTES } from "./request.ts";

export interface Limits extends Pick<ExchangeOptions, "deadline" | "signal" | "onSend" | "onUpgrade"> {
  /** Whose share of the connections it uses. By default, the platform's. */
  tenant?: string | null;
}

/** All origins together may have twice as many, so that one slow upstream leaves room for the others. */
const MIN_BUSY_PER_ORIGIN = 512;
const MAX_IDLE_CONNECTIONS = 256;
const MAX_IDLE_MS = 60_000;

type WriteCallback = (error?: NodeJS.ErrnoException | null) => void;

/**
 * A server may refuse an upload and close without reading it. Node would destroy the socket at the next write, with that
 * response unread. So the write is let pass, and reading then finds the response, or else the end of the connection.
 */
function readPastFailedWrites(socket: Socket): void {
  const { _write: write, _writev: writeMany } = socket;
  const leniently =
    (done: WriteCallback): WriteCallback =>
    (error) =>
      done(error?.code === "EPIPE" || error?.code === "ECONNRESET" ? null : error);
  socket._write = (chunk, encoding, done) => write.call(socket, chunk, encoding, leniently(done));
  socket._writev = (chunks, done) => writeMany?.call(socket, chunks, leniently(done));
}

/** A connection to one endpoint. It has one socket at a time, dialled when it is first needed. */
export class OutboundConnection {
  readonly target: Endpoint;
  readonly client: Client;
  socket: Socket | undefined;
  /** The tenant whose request is using it, or used it last. Null for the platform. */
  tenant: string | null = null;
  readonly #dialling = new AbortController();

  constructor(target: Endpoint, dialer: Dialer) {
    this.target = target;
    this.client = new Client(target.origin, {
      maxHeaderSize: MAX_HEADER_BYTES,
      keepAliveMaxTimeout: MAX_IDLE_MS,
      // undici's own timers are only good to about a second.
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_options, done) => {
        dialer.dial(target, this.tenant, this.#dialling.signal).then(
          (socket) => {
            this.socket = socket;
            readPastFailedWrites(socket);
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
  readonly #busy = new Set<OutboundConnection>();
  readonly #shares: Shares;
  readonly #sharesByOrigin = new Map<string, Shares>();
  /** The most recently used is last. */
  readonly #idle: OutboundConnection[] = [];

  /** Each of the `maxRequests` that the gateway serves at once may wait for the same origin. */
  constructor(network: Network, maxRequests: number) {
    this.#maxPerOrigin = Math.max(MIN_BUSY_PER_ORIGIN, maxRequests);
    this.#shares = new Shares(2 * this.#maxPerOrigin);
    this.#dialer = new Dialer(network);
  }

  async send(request: CheckedRequest, limits: Limits): Promise<Outcome> {
    const { deadline, signal, onSend, onUpgrade, tenant = null } = limits;
    if (signal.aborted) return { errorCode: "connection-terminated", message: "The request was cancelled." };
    if (deadline <= now()) return { errorCode: "HTTP-response-timeout", message: "No time was left for the request." };
    const connection = this.#take(request.target, tenant);
    if (!connection) {
      const limits = `At most ${2 * this.#maxPerOrigin} outbound requests run at once, ${this.#maxPerOrigin} to one origin.`;
      const message = tenant === null ? limits : `${limits} A tenant may have as many as it leaves free.`;
      return { errorCode: "connection-limit-reached", message };
    }
    const release: ExchangeOptions["release"] = (state) => this.#release(connection, state);
    return new OutboundExchange(request, connection, { deadline, signal, onSend, onUpgrade, release }).outcome;
  }

  /** Undefined at the limit. A connection is reused only by requests with the same `reach`. */
  #take(target: Endpoint, tenant: string | null): OutboundConnection | undefined {
    const { href } = target.origin;
    const here = this.#sharesByOrigin.get(href) ?? new Shares(this.#maxPerOrigin);
    if (!this.#shares.hasRoom(tenant) || !here.hasRoom(tenant)) return undefined;
    const index = this.#idle.findLastIndex(
      (idle) => idle.target.origin.href === href && idle.target.reach === target.reach,
    );
    const [connection = new OutboundConnection(target, this.#dialer)] = index < 0 ? [] : this.#idle.splice(index, 1);
    this.#busy.add(connection);
    connection.tenant = tenant;
    this.#sharesByOrigin.set(href, here);
    for (const shares of [this.#shares, here]) shares.take(tenant);
    return connection;
  }

  #release(connection: OutboundConnection, { reusable }: { reusable: boolean }): void {
    const { href } = connection.target.origin;
    const here = this.#sharesByOrigin.get(href) as Shares;
    for (const shares of [this.#shares, here]) shares.giveBack(connection.tenant);
    if (here.isUnused) this.#sharesByOrigin.delete(href);
    this.#busy.delete(connection);
    if (!reusable) return void connection.destroy();
    if (this.#idle.push(connection) > MAX_IDLE_CONNECTIONS) void this.#idle.shift()?.destroy();
  }

  async close(): Promise<void> {
    await Promise.all([...this.#idle.splice(0), ...this.#busy].map((connection) => connection.destroy()));
  }
}
