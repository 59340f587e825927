/** WebSockets and server-sent events. The gateway holds the connections, and calls a guest for each event. */
import { CLOSE } from "../../sdk/capabilities/sockets.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { spaceOf } from "../capabilities/sockets/channels.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { type Fault, isFault, overloaded } from "../core/fault.ts";
import { type Lazy, lazyImport, ShortageError } from "../core/lazy.ts";
import type { Exchange, Reply, TakeOver } from "../http/exchange.ts";
import type { CallOptions, CallOverHttp } from "../http/routes/guests.ts";
import type { Peer, Target } from "../invoke/target.ts";
import { Connection, type ConnectionParts } from "./connection.ts";
import { type EventParts, SocketEvents } from "./events.ts";
import { asksForEvents, refuseHandshake, refuseOrigin, withoutForeignCookies, withTokenAsHeader } from "./handshake.ts";
import { SHUTTING_DOWN, SocketTable } from "./table.ts";
import {
  EVENT_STREAM_HEADERS,
  EventStreamTransport,
  type Handshaker,
  openHandshaker,
  WebSocketTransport,
} from "./transport.ts";
import { passThrough, type TunnelParts } from "./tunnel.ts";

/** How long a client that there is no room for has to read why. */
const TURN_AWAY_MS = 1000;

export class Sockets {
  readonly table: SocketTable;
  readonly #parts: ConnectionParts;
  readonly #tunnelParts: TunnelParts;
  readonly #handshaker: Lazy<Handshaker>;

  constructor(parts: EventParts) {
    const { config, guests } = parts;
    const [limits, metrics] = [config.sockets, guests.telemetry.metrics.sockets];
    this.table = new SocketTable(limits, metrics);
    this.#parts = { limits, metrics, table: this.table, channels: guests.channels, events: new SocketEvents(parts) };
    this.#tunnelParts = { limits, metrics, table: this.table, owners: guests.owners };
    this.#handshaker = lazyImport(() => openHandshaker(limits.max_message_kb * 1024));
  }

  /** `call`, which also lets a request become a connection. */
  around(call: CallOverHttp): CallOverHttp {
    return (exchange, target, path, options) => {
      if (target.kind === "upstream" && exchange.upgrade) {
        const filtered = forHandshake(exchange, options);
        return passThrough(exchange, () => call(exchange, target, path, filtered), this.#tunnelParts);
      }
      return target.kind !== "upstream" && (exchange.upgrade || asksForEvents(exchange))
        ? this.#connect(exchange, (given) => call(exchange, target, path, given), options)
        : call(exchange, target, path, options);
    };
  }

  close(): Promise<void> {
    this.#parts.events.close();
    return this.table.close();
  }

  /** Only running the guest shows that it is a socket: it then asks to be admitted. Any other answers as it always does. */
  async #connect(
    exchange: Exchange,
    call: (options: CallOptions) => Promise<Reply>,
    options?: CallOptions,
  ): Promise<Reply> {
    let admitting: Promise<Admission> | undefined;
    exchange.admitPeer = async (target): Promise<Peer | Fault> => {
      admitting ??= this.#admit(exchange, target);
      const { connection, refusal } = await admitting;
      return refusal ?? (connection as Connection);
    };
    const reply = await call(forHandshake(exchange, options)).catch(async (bug) => {
      (await admitting)?.connection?.refuse();
      throw bug;
    });
    exchange.admitPeer = undefined;
    const { connection, refusal, handshaker } = (await admitting) ?? {};
    if (handshaker && refusal) return this.#upgrade(exchange, turnAway(exchange, handshaker, refusal));
    if (!connection) return reply;
    if (isFault(reply) || !(reply.body instanceof Uint8Array) || !connection.isAccepted) {
      connection.refuse();
      exchange.peer = undefined;
      return reply;
    }
    if (handshaker) return this.#upgrade(exchange, openWebSocket(exchange, handshaker, connection));
    exchange.takeOver = () =>
      connection.open(exchange.response.closed ? undefined : new EventStreamTransport(exchange.response, connection));
    return { status: 200, headers: EVENT_STREAM_HEADERS, body: NO_BYTES };
  }

  async #admit(exchange: Exchange, target: Target): Promise<Admission> {
    const { upgrade, caller, path } = exchange;
    const unfit = (upgrade && refuseHandshake(exchange)) || refuseOrigin(exchange);
    if (unfit) return { refusal: unfit };
    let handshaker: Handshaker | undefined;
    try {
      [handshaker] = await Promise.all([upgrade && this.#handshaker.get(), this.#parts.channels.open()]);
    } catch (thrown) {
      if (thrown instanceof ShortageError) return { refusal: overloaded(thrown.message) };
      throw thrown;
    }
    const { kind, name, owner } = target;
    const place = {
      kind,
      name,
      path,
      tenant: owner ?? exchange.routedTenant,
      isTenants: !!owner,
      space: spaceOf(target),
    };
    const endpoint = { ...place, clientIp: caller.clientIp, user: caller.user };
    const connection = new Connection(upgrade ? "websocket" : "sse", endpoint, this.#parts);
    const refusal = connection.admit();
    if (refusal && refusal !== SHUTTING_DOWN) this.#parts.metrics.countClose("connections");
    if (refusal) return { refusal, handshaker };
    exchange.peer = connection;
    return { connection, handshaker };
  }

  #upgrade(exchange: Exchange, takeOver: TakeOver): Reply {
    const protocol = exchange.upgrade?.protocols[0] ?? exchange.upgrade?.bearer;
    exchange.takeOver = takeOver;
    return { status: 101, headers: protocol ? [["sec-websocket-protocol", protocol]] : [], body: NO_BYTES };
  }
}

/** A refusal that comes with a handshaker is told to the client in a close frame. */
interface Admission {
  connection?: Connection;
  refusal?: Fault;
  handshaker?: Handshaker | undefined;
}

/** `options`, with a WebSocket's cookies and token dealt with first. */
function forHandshake(exchange: Exchange, options: CallOptions = {}): CallOptions {
  const { upgrade } = exchange;
  const filterHeaders = (given: HeaderList): HeaderList => {
    const headers = upgrade ? withTokenAsHeader(withoutForeignCookies(given, exchange), upgrade) : given;
    return options.filterHeaders?.(headers) ?? headers;
  };
  return { ...options, filterHeaders };
}

function openWebSocket({ request }: Exchange, handshaker: Handshaker, connection: Connection): TakeOver {
  return (headers) => {
    const ws = handshaker.accept(request, headers);
    connection.open(ws && new WebSocketTransport(ws, request.socket, connection));
  };
}

/** A browser shows no status of a handshake that failed, but it does show a close code. */
function turnAway(exchange: Exchange, handshaker: Handshaker, refusal: Fault): TakeOver {
  exchange.fault = refusal;
  return (headers) => {
    const ws = handshaker.accept(exchange.request, headers)?.on("error", () => undefined);
    ws?.close(refusal === SHUTTING_DOWN ? CLOSE.goingAway : CLOSE.tryLater, refusal.detail);
    const timer = setTimeout(() => ws?.terminate(), TURN_AWAY_MS).unref();
    ws?.on("close", () => clearTimeout(timer));
  };
}
