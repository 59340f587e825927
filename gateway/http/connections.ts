import { existsSync, readFileSync } from "node:fs";
import { Socket } from "node:net";
import type { Fault } from "../core/fault.ts";
import type { Exchange } from "./exchange.ts";
import type { BodyBudget, ClientLimits } from "./limits.ts";

const PROCESS_LIMITS = "/proc/self/limits";

const SENT_TOO_SLOWLY: Fault = {
  code: "REQUEST_TIMEOUT",
  detail: "The body arrived too slowly.",
  headers: [["connection", "close"]],
};
const READ_TOO_SLOWLY: Fault = { code: "REQUEST_TIMEOUT", detail: "The response was read too slowly." };

/** A continuous period in which the gateway waits for the client to send or to read. */
interface Wait {
  exchange: Exchange;
  isForBody: boolean;
  totalMs: number;
  periodMs: number;
  bytesAtPeriodStart: number;
}

/** A client's connection, which is served one request at a time. */
export class ClientConnection {
  readonly tcp: Socket;
  /** What HTTP is spoken on: `tcp`, or the TLS on top of it once the handshake is over. */
  socket!: Socket;
  /** Counts the request being served, and those pipelined behind it. */
  requests = 0;
  exchange: Exchange | undefined;
  #wait: Wait | undefined;

  constructor(tcp: Socket) {
    this.tcp = tcp;
    this.speakOn(tcp);
  }

  speakOn(socket: Socket): void {
    this.socket = socket;
    // Node calls this after the last response of a connection.
    socket.destroySoon = () => this.#closeWhenRead();
  }

  /**
   * Closing a socket with bytes unread resets it, and a client that is still sending then never reads its response. So
   * only the gateway's half is closed until the body has arrived, or the server stops waiting for it (RFC 9112, 9.6).
   */
  #closeWhenRead(): void {
    const request = this.exchange?.request;
    const close = (): void => Socket.prototype.destroySoon.call(this.socket);
    if (!request || request.complete) return close();
    this.socket.end();
    request.once("end", close);
  }

  /**
   * Cuts off a client that is too slow. Time spent waiting for the guest does not count. Time is counted in checks and
   * not by the clock, so a stall of the gateway does not count either.
   */
  checkPace(limits: ClientLimits): void {
    const wait = this.#currentWait(limits.checkEveryMs);
    if (!wait) return;
    const { exchange, isForBody } = wait;
    let isTooSlow = wait.totalMs >= limits.crowdedMs && exchange.reservation.blocksOthers;
    if (wait.periodMs >= (isForBody ? limits.sendingMs : limits.readingMs)) {
      const bytes = this.#movedBytes(exchange, isForBody);
      isTooSlow ||= bytes - wait.bytesAtPeriodStart < (limits.minBytesPerSec * wait.periodMs) / 1000;
      wait.periodMs = 0;
      wait.bytesAtPeriodStart = bytes;
    }
    if (!isTooSlow) return;
    if (isForBody) return exchange.body.refuse(SENT_TOO_SLOWLY);
    exchange.abort(READ_TOO_SLOWLY);
    // A plain close would leave the system holding the unsent bytes.
    this.tcp.resetAndDestroy();
    this.socket.destroy();
  }

  #currentWait(elapsedMs: number): Wait | undefined {
    const { exchange, socket } = this;
    const isForBody = exchange?.body.isAwaited ?? false;
    if (!exchange || socket.destroyed || !(isForBody || socket.writableLength > 0)) this.#wait = undefined;
    else if (this.#wait?.exchange === exchange && this.#wait.isForBody === isForBody) {
      this.#wait.totalMs += elapsedMs;
      this.#wait.periodMs += elapsedMs;
    } else {
      const bytesAtPeriodStart = this.#movedBytes(exchange, isForBody);
      this.#wait = { exchange, isForBody, totalMs: 0, periodMs: 0, bytesAtPeriodStart };
    }
    return this.#wait;
  }

  /** Bytes received or sent so far. Only the socket's private handle shows progress within one large write. */
  #movedBytes(exchange: Exchange, isForBody: boolean): number {
    if (isForBody) return exchange.body.receivedBytes;
    const { _handle } = this.tcp as Socket & { _handle: { bytesWritten: number; writeQueueSize: number } };
    return _handle.bytesWritten - _handle.writeQueueSize;
  }
}

/** Infinite where the system does not tell. */
export function maxOpenFiles(): number {
  const table = existsSync(PROCESS_LIMITS) ? readFileSync(PROCESS_LIMITS, "latin1") : "";
  return Number(/^Max open files +(\d+)/m.exec(table)?.[1] ?? Number.POSITIVE_INFINITY);
}

/** Every open connection, within a bound. One timer watches them all, so that a request sets none. */
export class ClientConnections {
  readonly #limits: ClientLimits;
  readonly #budget: BodyBudget;
  readonly #max: number;
  readonly #files = maxOpenFiles();
  readonly #filesOfSockets: () => number;
  readonly #all = new Map<Socket, ClientConnection>();
  /** Connections without a request, longest idle first. One that is still in its handshake or its headers counts as idle. */
  readonly #idle = new Set<ClientConnection>();

  constructor(limits: ClientLimits, budget: BodyBudget, maxConcurrent: number, filesOfSockets: () => number) {
    this.#limits = limits;
    this.#budget = budget;
    this.#max = Math.max(limits.connections, 4 * maxConcurrent);
    this.#filesOfSockets = filesOfSockets;
  }

  /** At the limit, closes the connection that has been idle longest. If none is idle, refuses the new one. */
  accept(socket: Socket): void {
    // HTTP may have half of the file descriptors that WebSockets and event streams do not use.
    if (this.#all.size >= Math.min(this.#max, Math.floor((this.#files - this.#filesOfSockets()) / 2))) {
      const [idlest] = this.#idle;
      if (!idlest) return void socket.destroy();
      this.#drop(idlest);
    }
    const connection = new ClientConnection(socket);
    this.#all.set(socket, connection);
    this.#idle.add(connection);
    socket.on("close", () => this.#drop(connection));
  }

  /** Moves a connection to its TLS socket after the handshake. Only Node's private `_parent` links that to the TCP one. */
  secure(socket: Socket): void {
    const connection = this.#all.get((socket as Socket & { _parent: Socket })._parent);
    if (!connection) return void socket.destroy();
    this.#all.delete(connection.socket);
    connection.speakOn(socket);
    this.#all.set(socket, connection);
  }

  /** Counts a new request. Undefined if its connection has closed, or is now dropped for pipelining too many. */
  begin(socket: Socket): ClientConnection | undefined {
    const connection = this.#all.get(socket);
    if (!connection) return void socket.destroy();
    if (connection.requests > this.#limits.pipelined) return void this.#drop(connection);
    if (connection.requests++ === 0) this.#idle.delete(connection);
    return connection;
  }

  end(connection: ClientConnection): void {
    if (--connection.requests > 0) return;
    connection.exchange = undefined;
    if (!connection.socket.destroyed) this.#idle.add(connection);
  }

  /** Stops counting and watching a connection that has closed, or has become a WebSocket or an event stream. */
  release(connection: ClientConnection): void {
    this.#all.delete(connection.socket);
    this.#idle.delete(connection);
  }

  /** To be called every `checkEveryMs`. */
  checkPace(): void {
    for (const connection of this.#all.values()) connection.checkPace(this.#limits);
    this.#budget.isShortOfBytes = this.#budget.isShortOfSlots = false;
  }

  dropAll(): void {
    for (const connection of this.#all.values()) this.#drop(connection);
  }

  #drop(connection: ClientConnection): void {
    this.release(connection);
    connection.socket.destroy();
  }
}
