/** A WebSocket that is passed through to an upstream. Its handshake is an ordinary call, and its bytes are then copied as they are. */
import type { Socket } from "node:net";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import { findHeader, type HeaderList } from "../../sdk/http/headers.ts";
import { now } from "../core/clock.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import type { Owner, Owners } from "../invoke/target.ts";
import type { CloseCause, SocketCounts } from "../telemetry/sockets.ts";
import { expiryOf, findAgain, GOING_AWAY, GONE, TOKEN_EXPIRED } from "./closures.ts";
import type { ConnectionParts } from "./connection.ts";
import { closeFrame, FrameFollower } from "./frames.ts";
import { refuseHandshake, refuseOrigin } from "./handshake.ts";
import type { Tracked } from "./table.ts";

/** Not settings: only tests change them. */
export const TUNNEL_LIMITS = {
  /** How long a frame has to end, once the gateway has a close frame to put behind it. */
  boundaryMs: 1000,
  /** How long both sides have to hang up, once one has or the gateway has closed them. */
  closeMs: 10_000,
};

/** Node takes the delay of TCP keep-alive in whole seconds. */
const MIN_KEEP_ALIVE_MS = 1000;
const NEVER = Number.POSITIVE_INFINITY;

export interface TunnelParts extends Pick<ConnectionParts, "limits" | "table" | "metrics"> {
  owners: Owners;
}

/** Serves a request for a WebSocket by `call`, which calls the upstream. Any answer but 101 is passed on as it is. */
export async function passThrough(exchange: Exchange, call: () => Promise<Reply>, parts: TunnelParts): Promise<Reply> {
  const unfit = refuseHandshake(exchange) ?? refuseOrigin(exchange);
  if (unfit) return unfit;
  const tunnel = new Tunnel(exchange, parts);
  const refusal = tunnel.admit();
  if (refusal) return refusal;
  let upstream: Socket | undefined;
  exchange.onUpgrade = (socket) => {
    upstream = socket;
  };
  try {
    const reply = await call();
    if (isFault(reply) || !upstream) return reply;
    exchange.takeOver = (headers) => tunnel.open(exchange.request.socket, upstream as Socket, headers);
    const bearer = exchange.upgrade?.bearer;
    if (!bearer || findHeader(reply.headers, "sec-websocket-protocol") !== undefined) return reply;
    return { ...reply, headers: [...reply.headers, ["sec-websocket-protocol", bearer]] };
  } finally {
    if (!exchange.takeOver) {
      upstream?.destroy();
      parts.table.remove(tunnel);
    }
  }
}

function switchingHead(headers: HeaderList): string {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`).join("");
  return `HTTP/1.1 101 Switching Protocols\r\nupgrade: websocket\r\nconnection: Upgrade\r\n${lines}\r\n`;
}

interface FlowListener {
  /** A chunk has been passed on, which has added this many messages. */
  passed(messages: number, hasClosed: boolean): void;
  /** Nothing more will come. */
  ended(): void;
}

/** One direction of a tunnel. It reads no faster than the other side takes the bytes. */
class Flow {
  readonly #from: Socket;
  readonly #to: Socket;
  readonly #listener: FlowListener;
  readonly #frames = new FrameFollower();
  /** The gateway's close frame, which waits for the end of the frame that is passing. */
  #closeFrame: Buffer | undefined;

  constructor(from: Socket, to: Socket, listener: FlowListener) {
    this.#from = from;
    this.#to = to;
    this.#listener = listener;
  }

  get heldBytes(): number {
    return this.#from.readableLength + this.#to.writableLength;
  }

  start(): void {
    const [from, to] = [this.#from, this.#to];
    const end = (): void => {
      this.end();
      this.#listener.ended();
    };
    const resume = (): unknown => from.resume();
    from.allowHalfOpen = true;
    to.on("drain", resume).on("close", resume);
    from.on("data", (chunk) => this.#pass(chunk));
    from.on("end", end).on("close", end).resume();
    if (from.readableEnded || from.destroyed) end();
  }

  /** Sends `frame` at the next boundary, unless a close frame has gone this way already, and then ends. */
  closeWith(frame: Buffer): void {
    this.#closeFrame = frame;
    if (!this.#frames.isAtBoundary) return;
    if (this.#to.writable && !this.#frames.hasClosed) this.#to.write(frame);
    this.end();
  }

  /** What has been written is still sent. What comes from now on is read and dropped, so that its end is seen. */
  end(): void {
    if (this.#to.writable) this.#to.end();
    this.#from.resume();
  }

  #pass(chunk: Buffer): void {
    if (!this.#to.writable) return;
    const frames = this.#frames;
    const before = frames.messages;
    const length = frames.follow(chunk, this.#closeFrame !== undefined);
    if (!this.#to.write(length < chunk.length ? chunk.subarray(0, length) : chunk)) this.#from.pause();
    this.#listener.passed(frames.messages - before, frames.hasClosed);
    if (this.#closeFrame) this.closeWith(this.#closeFrame);
  }
}

class Tunnel implements Tracked {
  readonly transport = "upstream";
  readonly isBusy = false;
  tenant: Owner | undefined;
  readonly #parts: TunnelParts;
  readonly #expiresAt: number;
  #counts!: SocketCounts;
  /** Both are empty during the handshake. */
  #sockets: Socket[] = [];
  #flows: [toUpstream: Flow, toClient: Flow] | [] = [];
  #cause: CloseCause | undefined;
  #isClosing = false;
  #isDraining = false;
  #isDestroyed = false;
  #checkTenantAt = NEVER;
  /** When to stop waiting for a frame's end, and when to destroy both sockets. */
  #endAt = NEVER;
  #cutAt = NEVER;

  constructor({ routedTenant, caller }: Exchange, parts: TunnelParts) {
    this.tenant = routedTenant;
    this.#expiresAt = expiryOf(caller.user);
    this.#parts = parts;
  }

  get heldBytes(): number {
    const [toUpstream, toClient] = this.#flows;
    return toUpstream && toClient ? toUpstream.heldBytes + toClient.heldBytes : 0;
  }

  /** Takes its place among all connections, or gives why there is none. */
  admit(): Fault | undefined {
    const counts = this.#parts.table.add(this);
    if (isFault(counts)) return counts;
    this.#counts = counts;
    return undefined;
  }

  /** The upstream has answered 101 with `headers`. Either side may have gone since. */
  open(client: Socket, upstream: Socket, headers: HeaderList): void {
    const { ping_ms } = this.#parts.limits;
    this.#sockets = [client, upstream];
    if (this.#isDestroyed) return this.#cut();
    this.#checkTenantAt = now() + ping_ms;
    // The upstream's socket has had keep-alive since it was dialled.
    client.setKeepAlive(true, Math.max(ping_ms, MIN_KEEP_ALIVE_MS));
    if (client.writable) client.write(switchingHead(headers), "latin1");
    this.#flows = [
      new Flow(client, upstream, this.#listenerFor("received", "client")),
      new Flow(upstream, client, this.#listenerFor("sent", "guest")),
    ];
    for (const flow of this.#flows) flow.start();
    for (const socket of this.#sockets) socket.on("close", () => this.#leaveIfOver());
    if (this.#isDraining) this.drain();
    this.#leaveIfOver();
  }

  check(time: number, date: number): void {
    if (this.#flows.length === 0) return;
    if (time >= this.#cutAt) return this.#cut();
    if (time >= this.#endAt) for (const flow of this.#flows) flow.end();
    if (date >= this.#expiresAt) return this.#close(TOKEN_EXPIRED, "token_expired");
    if (this.tenant?.deleted) return this.#close(GONE, "gone");
    if (this.tenant && time >= this.#checkTenantAt) void this.#checkTenant(this.tenant);
  }

  drain(): void {
    this.#isDraining = true;
    if (this.#flows.length > 0) this.#close(GOING_AWAY, "shutdown");
  }

  destroy(why: "memory" | "shutdown"): void {
    this.#isDestroyed = true;
    this.#count(why);
    this.#cut();
  }

  /** The side that sends the first close frame is the cause. */
  #listenerFor(count: "received" | "sent", cause: CloseCause): FlowListener {
    return {
      passed: (messages, hasClosed) => {
        this.#counts[count] += messages;
        if (hasClosed) this.#count(cause);
      },
      ended: () => this.#beginEnding("lost"),
    };
  }

  /** Closes the tunnel if its tenant has been deleted. */
  async #checkTenant(tenant: Owner): Promise<void> {
    this.#checkTenantAt = now() + this.#parts.limits.ping_ms;
    try {
      const found = await findAgain(this.#parts.owners, tenant);
      if (found) this.tenant = found;
      else this.#close(GONE, "gone");
    } catch {
      // The store cannot be reached, which says nothing about the tenant.
    }
  }

  /** Tells both sides why. One that is in the middle of a frame for too long is told nothing. */
  #close(closure: Closure, cause: CloseCause): void {
    if (this.#isClosing) return;
    this.#isClosing = true;
    this.#endAt = now() + TUNNEL_LIMITS.boundaryMs;
    this.#beginEnding(cause);
    const [toUpstream, toClient] = this.#flows;
    toUpstream?.closeWith(closeFrame(closure, true));
    toClient?.closeWith(closeFrame(closure, false));
  }

  #beginEnding(cause: CloseCause): void {
    this.#count(cause);
    this.#cutAt = Math.min(this.#cutAt, now() + TUNNEL_LIMITS.closeMs);
  }

  #count(cause: CloseCause): void {
    if (this.#cause) return;
    this.#cause = cause;
    this.#parts.metrics.countClose(cause);
  }

  #cut(): void {
    for (const socket of this.#sockets) socket.destroy();
    this.#parts.table.remove(this);
  }

  #leaveIfOver(): void {
    if (this.#sockets.every((socket) => socket.destroyed)) this.#parts.table.remove(this);
  }
}
