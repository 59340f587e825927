/** A request to open a WebSocket, served as any other until its connection is taken over. */
import { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";

/** The subprotocol that a browser puts before its token, since it cannot set `Authorization` on a WebSocket. */
const BEARER_PROTOCOL = "bearer";

/**
 * Once a server listens for upgrades, Node gives it every request that offers one, and reads no body. Clients such as
 * Java's offer `h2c` with ordinary requests. So only one for a WebSocket is said to be an upgrade.
 */
export class GatewayRequest extends IncomingMessage {
  /** Node's constructor sets it, before a field could be defined. */
  declare offersUpgrade: boolean;

  set upgrade(isOffered: boolean) {
    this.offersUpgrade = isOffered;
  }

  get upgrade(): boolean {
    if (!this.offersUpgrade || this.method === "CONNECT") return this.offersUpgrade;
    const { upgrade, "content-length": length = "0", "transfer-encoding": coding } = this.headers;
    const isPlainGet = this.method === "GET" && this.httpVersion === "1.1" && length === "0" && !coding;
    return isPlainGet && upgrade?.toLowerCase() === "websocket";
  }
}

export interface Upgrade {
  /** The subprotocols that the client offers, without `bearer` and its token. */
  protocols: string[];
  token: string | undefined;
  /** `bearer`, as the client spelt it. A browser gives up unless one of its offers is chosen. */
  bearer: string | undefined;
}

/** `offers` is a `Sec-WebSocket-Protocol` header. */
export function readOffers(offers = ""): Upgrade {
  const protocols: string[] = offers.match(/[^\s,]+/g) ?? [];
  const at = protocols.findIndex((name) => name.toLowerCase() === BEARER_PROTOCOL);
  const [bearer, token] = at < 0 ? [] : protocols.splice(at, 2);
  return { protocols, token, bearer };
}

function hangUp(this: Socket): void {
  this.destroy();
}

function passDrainOn(this: Socket & { _httpMessage?: ServerResponse }): void {
  this._httpMessage?.emit("drain");
}

/**
 * A response for an upgrade request that may yet be answered as HTTP. Node has let go of the socket, so this wires it up as
 * Node would. `head` is what came behind the request.
 */
export function responseTo(request: IncomingMessage, socket: Socket, head: Buffer): ServerResponse {
  if (head.length > 0) socket.unshift(head);
  socket.on("error", hangUp).on("end", hangUp).on("drain", passDrainOn);
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  response.assignSocket(socket);
  return response.on("finish", () => socket.destroySoon());
}

/** Undoes `responseTo`, for a socket that speaks HTTP no more. Node's parser has left the request on it. */
export function detach(response: ServerResponse, socket: Socket): void {
  response.detachSocket(socket);
  socket.off("end", hangUp).off("drain", passDrainOn);
}
