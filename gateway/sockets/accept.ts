/** Turns a request to a guest into a connection, if the guest is a socket and accepts it. */
import { CLOSE } from "../../sdk/capabilities/sockets.ts";
import { spaceOf } from "../capabilities/sockets/channels.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { type Fault, isFault, overloaded, SHUTTING_DOWN } from "../core/fault.ts";
import { type Lazy, ShortageError } from "../core/lazy.ts";
import type { Exchange, Reply, TakeOver } from "../http/exchange.ts";
import type { Target } from "../invoke/target.ts";
import { Connection, type ConnectionParts } from "./connection.ts";
import { EVENT_STREAM_HEADERS, EventStreamTransport } from "./event-stream.ts";
import type { Endpoint } from "./events.ts";
import { refuseHandshake, refuseOrigin } from "./handshake.ts";
import type { WebSockets } from "./websocket.ts";

export interface AcceptParts extends ConnectionParts {
  webSockets: Lazy<WebSockets>;
}

/** A refusal that comes with `webSockets` is told to the client in a close frame. */
interface Admitted {
  connection?: Connection;
  refusal?: Fault;
  webSockets?: WebSockets | undefined;
}

/** Runs the guest by `call`. One that is a socket asks to be admitted as it runs, and any other answers as for any request. */
export async function accept(exchange: Exchange, call: () => Promise<Reply>, parts: AcceptParts): Promise<Reply> {
  const { request, response } = exchange;
  let admitting: Promise<Admitted> | undefined;
  exchange.admitPeer = async (target) => {
    admitting ??= admit(exchange, target, parts);
    const { connection, refusal } = await admitting;
    return refusal ?? (connection as Connection);
  };
  const reply = await call().catch(async (bug) => {
    (await admitting)?.connection?.refuse();
    throw bug;
  });
  exchange.admitPeer = undefined;

  const { connection, refusal, webSockets } = (await admitting) ?? {};
  if (webSockets && refusal) {
    const closure = { code: refusal === SHUTTING_DOWN ? CLOSE.goingAway : CLOSE.tryLater, reason: refusal.detail };
    exchange.fault = refusal;
    return switchProtocols(exchange, (headers) => webSockets.turnAway(request, headers, closure));
  }
  if (!connection) return reply;
  if (isFault(reply) || !(reply.body instanceof Uint8Array) || !connection.isAccepted) {
    connection.refuse();
    exchange.peer = undefined;
    return reply;
  }
  if (webSockets)
    return switchProtocols(exchange, (headers) => connection.open(webSockets.open(request, headers, connection)));
  exchange.takeOver = () =>
    connection.open(response.closed ? undefined : new EventStreamTransport(response, connection));
  return { status: 200, headers: EVENT_STREAM_HEADERS, body: NO_BYTES };
}

async function admit(exchange: Exchange, target: Target, parts: AcceptParts): Promise<Admitted> {
  const { upgrade } = exchange;
  const unfit = (upgrade && refuseHandshake(exchange)) || refuseOrigin(exchange);
  if (unfit) return { refusal: unfit };
  let webSockets: WebSockets | undefined;
  try {
    [webSockets] = await Promise.all([upgrade && parts.webSockets.get(), parts.channels.open()]);
  } catch (thrown) {
    if (thrown instanceof ShortageError) return { refusal: overloaded(thrown.message) };
    throw thrown;
  }
  const connection = new Connection(upgrade ? "websocket" : "sse", endpointOf(exchange, target), parts);
  const refusal = connection.admit();
  if (refusal) return { refusal, webSockets };
  exchange.peer = connection;
  return { connection, webSockets };
}

function endpointOf({ path, routedTenant, caller: { clientIp, user } }: Exchange, target: Target): Endpoint {
  const { kind, name, owner } = target;
  return {
    kind,
    name,
    path,
    clientIp,
    user,
    tenant: owner ?? routedTenant,
    runsTenantCode: !!owner,
    space: spaceOf(target),
  };
}

function switchProtocols(exchange: Exchange, takeOver: TakeOver): Reply {
  const protocol = exchange.upgrade?.protocols[0] ?? exchange.upgrade?.bearer;
  exchange.takeOver = takeOver;
  return { status: 101, headers: protocol ? [["sec-websocket-protocol", protocol]] : [], body: NO_BYTES };
}
