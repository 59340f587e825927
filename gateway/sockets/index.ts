/** WebSockets and server-sent events. The gateway holds the connections, and calls a guest for each event. */
import type { HeaderList } from "../../sdk/http/headers.ts";
import { lazyImport } from "../core/lazy.ts";
import type { CallOverHttp } from "../http/routes/guests.ts";
import { type AcceptParts, accept } from "./accept.ts";
import { type EventParts, SocketEvents } from "./events.ts";
import { asksForEvents, filterHandshake } from "./handshake.ts";
import { SocketTable } from "./table.ts";
import { passThrough, type TunnelParts } from "./tunnel.ts";

export class Sockets {
  readonly table: SocketTable;
  readonly #parts: AcceptParts & TunnelParts;

  constructor(parts: EventParts) {
    const { sockets: limits } = parts.config;
    const { channels, owners, telemetry } = parts.guests;
    const { sockets: metrics } = telemetry.metrics;
    const webSockets = lazyImport(async () => {
      const { WebSockets } = await import("./websocket.ts");
      return new WebSockets(limits.max_message_kb * 1024);
    });
    this.table = new SocketTable(limits, metrics);
    this.#parts = { limits, metrics, channels, owners, webSockets, table: this.table, events: new SocketEvents(parts) };
  }

  /** `call`, which also lets a request become a connection. */
  around(call: CallOverHttp): CallOverHttp {
    return (exchange, target, path, options) => {
      const isUpstream = target.kind === "upstream";
      if (!exchange.upgrade && (isUpstream || !asksForEvents(exchange))) return call(exchange, target, path, options);
      const filterHeaders = (given: HeaderList): HeaderList => {
        const headers = filterHandshake(given, exchange);
        return options?.filterHeaders?.(headers) ?? headers;
      };
      const serve = isUpstream ? passThrough : accept;
      return serve(exchange, () => call(exchange, target, path, { ...options, filterHeaders }), this.#parts);
    };
  }

  close(): Promise<void> {
    this.#parts.events.close();
    return this.table.close();
  }
}
