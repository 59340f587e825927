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
import { EVENT_STREAM_HEADERS, EventStreamTransport } from "./event-stream.ts";
import { type EventParts, SocketEvents } from "./events.ts";
import { asksForEvents, refuseHandshake, refuseOrigin, withoutForeignCookies, withTokenAsHeader } from "./handshake.ts";
import { SHUTTING_DOWN, SocketTable } from "./table.ts";
import { passThrough, type TunnelParts } from "./tunnel.ts";
import type { WebSockets } from "./websocket.ts";

export class Sockets {
  readonly table: SocketTable;
  readonly #parts: ConnectionParts;
  readonly #tunnelParts: TunnelParts;
  readonly #webSockets: Lazy<WebSockets>;

  constructor(parts: EventParts) {
    const { config, guests } = parts;
    const [limits, metrics] = [config.sockets, guests.telemetry.metrics.sockets];
    this.table = new SocketTable(limits, metrics);
    this.#parts = { limits, metrics, table: this.table, channels: guests.channels, events: new SocketEvents(parts) };
    this.#tunnelParts = { limits, metrics, table: this.table, owners: guests.owners };
    this.#webSockets = lazyImport(
      async () => new (await import("./websocket.ts")).WebSockets(limits.max_message_kb * 1024),
    );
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
    let admitting: Promise<Admitted> | undefined;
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
    const { connection, refusal, webSockets } = (await admitting) ?? {};
    if (webSockets && refusal) {
      const closure = { code: refusal === SHUTTING_DOWN ? CLOSE.goingAway : CLOSE.tryLater, reason: refusal.detail };
      exchange.fault = refusal;
      return switchProtocols(exchange, (headers) => webSockets.turnAway(exchange.request, headers, closure));
    }
    if (!connection) return reply;
    if (isFault(reply) || !(reply.body instanceof Uint8Array) || !connection.isAccepted) {
      connection.refuse();
      exchange.peer = undefined;
      return reply;
    }
    if (webSockets)
      return switchProtocols(exchange, (headers) =>
        connection.open(webSockets.open(exchange.request, headers, connection)),
      );
    exchange.takeOver = () =>
      connection.open(exchange.response.closed ? undefined : new EventStreamTransport(exchange.response, connection));
    return { status: 200, headers: EVENT_STREAM_HEADERS, body: NO_BYTES };
  }

  async #admit(exchange: Exchange, target: Target): Promise<Admitted> {
    const { upgrade, caller, path } = exchange;
    const unfit = (upgrade && refuseHandshake(exchange)) || refuseOrigin(exchange);
    if (unfit) return { refusal: unfit };
    let webSockets: WebSockets | undefined;
    try {
      [webSockets] = await Promise.all([upgrade && this.#webSockets.get(), this.#parts.channels.open()]);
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
    if (refusal) return { refusal, webSockets };
    exchange.peer = connection;
    return { connection, webSockets };
  }
}

/** A refusal that comes with `webSockets` is told to the client in a close frame. */
interface Admitted {
  connection?: Connection;
  refusal?: Fault;
  webSockets?: WebSockets | undefined;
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

function switchProtocols(exchange: Exchange, takeOver: TakeOver): Reply {
  const protocol = exchange.upgrade?.protocols[0] ?? exchange.upgrade?.bearer;
  exchange.takeOver = takeOver;
  return { status: 101, headers: protocol ? [["sec-websocket-protocol", protocol]] : [], body: NO_BYTES };
}
