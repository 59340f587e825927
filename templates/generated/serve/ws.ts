/** Makes a script of a `ws` and its handlers. */
import { type Client, guard, type Host, type Schema, type Socket, socket } from "mik-sdk";
import type { SocketState, State } from "../state.js";
import { type AnyResponse, Call, dataOf, type Handler, isResponse } from "./call.js";
import { type Endpoint, parametersIn, runMiddlewares, toQueryParams } from "./endpoint.js";

interface Ws<Connection, Message> extends Endpoint {
  message?: Schema;
  onConnect?: Handler<Connection, SocketState>[];
  onMessage?: Handler<Message, SocketState>[];
  onDisconnect?: Handler<Connection, SocketState>[];
  broadcast?: boolean;
}

/** What a connection keeps between its events. */
interface Kept {
  req: object;
  /** Set with `broadcast`: its path, so that clients with other parameters are in other rooms. */
  channel?: string;
  locals: State["locals"];
}

const MAX_CHANNEL_CHARS = 200;

export function ws<Connection, Message>(declared: Ws<Connection, Message>): Socket {
  const { name, path, message, onConnect = [], onMessage, onDisconnect = [], broadcast, triggers } = declared;

  /** A response of 300 or more ends the event. `send` is given the `data` of each handler that returns some. */
  async function handle<Req>(
    handlers: Handler<Req, SocketState>[],
    body: unknown,
    { state: kept, ...client }: Client<Kept>,
    call: Call,
    send: (data: unknown) => unknown,
  ): Promise<AnyResponse | undefined> {
    const state = { ...call.state, locals: kept.locals, client: Object.freeze(client) };
    for (const handler of handlers) {
      const returned = await handler({ ...kept.req, body } as Req, state);
      if (isResponse(returned) && returned.status >= 300) return call.finish(false).then(() => returned);
      kept.locals = state.locals;
      const data = dataOf(returned, name);
      if (data !== undefined) await send(data);
    }
    await call.finish(true);
    return undefined;
  }

  function sender({ state: { channel }, send }: Client<Kept>, host: Host): (data: unknown) => unknown {
    return channel === undefined ? send : (data) => host.publish(channel, data);
  }

  return socket<Schema | undefined, undefined, Kept>({
    summary: name,
    message,
    async onConnect(request, client, host) {
      const call = new Call(host, client.user, triggers);
      const parameters = parametersIn(request.path, path);
      const req = { ...parameters, queryParams: toQueryParams(request.query), body: null };
      const state = { ...call.state, request };
      const refusal = await runMiddlewares(declared, req, state);
      if (refusal) return call.finish(false).then(() => refusal);
      client.state = { req, locals: state.locals };
      if (broadcast) {
        const channel = path.replace(/\{(\w+)\}/g, (_, key) => encodeURIComponent(parameters[key] ?? ""));
        guard(channel.length <= MAX_CHANNEL_CHARS, 414, `This socket's path may have ${MAX_CHANNEL_CHARS} characters`);
        client.state.channel = channel;
        client.join(channel);
      }
      return handle(onConnect, null, client, call, client.send);
    },
    onMessage(body, client, host) {
      const relay = broadcast ? [() => ({ data: body })] : [];
      return handle(onMessage ?? relay, body, client, new Call(host, client.user, triggers), sender(client, host));
    },
    onDisconnect: (client, host) =>
      handle(onDisconnect, null, client, new Call(host, client.user, triggers), sender(client, host)),
  });
}
