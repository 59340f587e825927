/** A socket's connection in a unit test: the real handlers and `client`, with this in place of the gateway. */
import {
  CLOSE,
  type ClientAction,
  type Closure,
  type ConnectionEvent,
  decodeData,
  encodeData,
  listenersOf,
  PORT,
  refuseTestMessage,
  SOCKET_DEFAULTS,
  type SocketQuestion,
  stateTooLarge,
  tooManyChannels,
} from "../capabilities/sockets.ts";
import { type AnyBody, copyOf, type Payload, toBytes } from "../http/body.ts";
import { earlyResponse } from "../http/outcome.ts";
import { noContent } from "../http/responses.ts";
import type { HttpResponse } from "../http/wire.ts";
import type { Socket } from "../routing/socket.ts";
import { type Answer, DONE, localChannel, type Message } from "../runtime/channel.ts";
import { inTest } from "../runtime/in-test.ts";
import { createTestRequest, type TestHost, type TestRequestOptions } from "./host.ts";

export interface TestSocket {
  readonly id: string;
  /** The response, if the connection was refused. */
  readonly refusal: HttpResponse | undefined;
  /** What it has received, in order. The JSON of an object or an array is parsed. */
  readonly messages: AnyBody[];
  readonly state: AnyBody;
  readonly channels: string[];
  readonly closed: Closure | undefined;
  /** Resolves once the message has been handled. Rejects with what the handler throws. */
  send(data: unknown): Promise<void>;
  /** Resolves once `onDisconnect` has run. */
  close(code?: number, reason?: string): Promise<void>;
}

const MAX_STATE_BYTES = SOCKET_DEFAULTS.max_state_kb * 1024;

let lastId = 0;

/** Connects to what `socket` gave. Sockets that share a `host` share its channels. Rejects with what `onConnect` throws. */
export async function createTestSocket(
  socket: Socket,
  host: TestHost,
  options: Omit<TestRequestOptions, "method" | "body"> = {},
): Promise<TestSocket> {
  if (typeof socket?.serveSocket !== "function") throw new TypeError("createTestSocket takes what socket() gives");
  if (!host?.published) throw new TypeError("createTestSocket needs a host: pass createTestHost()");
  const { requestId, clientIp, user, tenant } = host;
  const req = createTestRequest({ requestId, clientIp, user, tenant, ...options });
  const id = `test-client-${++lastId}`;
  const messages: AnyBody[] = [];
  const channels = new Set<string>();
  let state = "{}";
  let isAccepted = false;
  let closed: Closure | undefined;
  let disconnecting: Promise<unknown> | undefined;
  let lastEvent: Promise<unknown> = Promise.resolve();

  function hear(channel: string, message: Payload): void {
    if (channels.has(channel)) messages.push(decodeData(copyOf(message)));
  }

  function end(closure: Closure): void {
    closed ??= closure;
    channels.clear();
    listenersOf(host.published).delete(hear);
  }

  function act([verb, name, reason]: ClientAction, body: Payload): Answer {
    if (verb === "keep") {
      isAccepted = true;
      if (toBytes(body).length > MAX_STATE_BYTES) end(stateTooLarge(MAX_STATE_BYTES));
      else state = body as string;
    }
    const refusal = verb === "send" && refuseTestMessage(body);
    if (refusal || closed) return refusal || DONE;
    if (verb === "send") messages.push(decodeData(body));
    if (verb === "close") end({ code: name, reason });
    if (verb === "leave") channels.delete(name);
    const { max_channels } = SOCKET_DEFAULTS;
    if (verb === "join" && channels.add(name).size > max_channels) end(tooManyChannels(max_channels));
    return DONE;
  }

  const channel = localChannel((capability, message) => {
    if (capability !== PORT.name) return DONE;
    const { value, body } = message as Message<SocketQuestion>;
    return value[0] === "connect" ? { value: id, body: "" } : act(value as ClientAction, body);
  });

  function serve(event?: Partial<ConnectionEvent>, bytes?: Payload): Promise<HttpResponse> {
    return inTest(host, async () => {
      try {
        return (await socket.serveSocket(req, host, channel, event && { id, state, ...event }, bytes)) ?? noContent();
      } catch (thrown) {
        return earlyResponse(thrown) ?? Promise.reject(thrown);
      }
    });
  }

  /** Runs `work` after the events before it, and then `onDisconnect` if that is due. */
  function inTurn(work: () => unknown): Promise<void> {
    const turn = lastEvent.then(work).finally(() => {
      if (closed && isAccepted) disconnecting ??= serve({ closed });
      return disconnecting;
    });
    lastEvent = turn.catch(() => undefined);
    return turn.then(() => undefined);
  }

  async function receive(message: Payload): Promise<void> {
    if (closed) throw new Error(isAccepted ? `The socket has closed with ${closed.code}` : "The socket was refused");
    const tooLarge = refuseTestMessage(message);
    if (tooLarge) return end({ code: CLOSE.tooLarge, reason: tooLarge.detail });
    const { status, body } = await (typeof message === "string" ? serve({ text: message }) : serve({}, message));
    if (status >= 400 && body !== null && !closed) messages.push(decodeData(encodeData(body)));
  }

  let refusal: HttpResponse | undefined;
  listenersOf(host.published).add(hear);
  await inTurn(async () => {
    const response = await serve().finally(() => isAccepted || end({ code: CLOSE.lost, reason: "" }));
    if (isAccepted) return;
    refusal = response;
    messages.length = 0;
  });

  return {
    id,
    refusal,
    messages,
    get state() {
      return JSON.parse(state);
    },
    get channels() {
      return [...channels];
    },
    get closed() {
      return closed;
    },
    async send(data) {
      const message = copyOf(encodeData(data));
      return inTurn(() => receive(message));
    },
    close: (code = CLOSE.normal, reason = "") => inTurn(() => end({ code, reason })),
  };
}
