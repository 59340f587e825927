/** One client's connection to a guest: its state, its channels, and its events, which run one at a time. */
import { randomUUID } from "node:crypto";
import { CLOSE, type Closure, stateTooLarge, tooManyChannels } from "../../sdk/capabilities/sockets.ts";
import type { Channels } from "../capabilities/sockets/channels.ts";
import type { Config } from "../config/index.ts";
import { now } from "../core/clock.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Owner, Peer, SocketMessage } from "../invoke/target.ts";
import type { CloseCause, SocketCounts, SocketMetrics } from "../telemetry/sockets.ts";
import { expiryOf, GOING_AWAY, GONE, HOLDS_TOO_MUCH, LOST, TOKEN_EXPIRED, TOO_SLOW } from "./closures.ts";
import type { Endpoint, SocketEvents } from "./events.ts";
import { Inbox } from "./inbox.ts";
import type { SocketTable, Tracked } from "./table.ts";
import { ENTRY_BYTES, type Transport, type TransportListener } from "./transport.ts";

export interface ConnectionParts {
  limits: Config["sockets"];
  table: SocketTable;
  channels: Channels;
  events: SocketEvents;
  metrics: SocketMetrics;
}

export class Connection implements Peer, Tracked, TransportListener {
  readonly id = randomUUID();
  readonly transport: "websocket" | "sse";
  readonly endpoint: Endpoint;
  /** As JSON. */
  state = "{}";
  readonly #parts: ConnectionParts;
  #counts!: SocketCounts;
  /** Set from when the client is answered until it has gone. */
  #wire: Transport | undefined;
  /** What it is sent while `onConnect` runs. */
  readonly #early: SocketMessage[] = [];
  #earlyBytes = 0;
  #channels: Set<string> | undefined;
  readonly #inbox: Inbox;
  /** The state that the event in progress has left, which counts only if that ends well. */
  #nextState: Buffer | undefined;
  #closure: Closure | undefined;
  #phase: "connecting" | "idle" | "handling" | "done" = "connecting";
  #isDraining = false;
  #pingAt = Number.POSITIVE_INFINITY;

  constructor(transport: Connection["transport"], endpoint: Endpoint, parts: ConnectionParts) {
    this.transport = transport;
    this.endpoint = endpoint;
    this.#parts = parts;
    this.#inbox = new Inbox(parts.limits.message_rate);
  }

  get tenant(): Owner | undefined {
    return this.endpoint.tenant;
  }

  get heldBytes(): number {
    const wire = this.#wire;
    return this.#earlyBytes + this.#inbox.bytes + (wire ? wire.unsentBytes + wire.partialBytes : 0);
  }

  get isBusy(): boolean {
    return this.#phase !== "done";
  }

  /** Whether `onConnect` has ended without refusing. */
  get isAccepted(): boolean {
    return this.#nextState !== undefined;
  }

  /** Takes its place among all connections, or gives why there is none. */
  admit(): Fault | undefined {
    const counts = this.#parts.table.add(this);
    if (isFault(counts)) return counts;
    this.#counts = counts;
    return undefined;
  }

  /** `onConnect` has refused it, or has failed. */
  refuse(): void {
    this.#closure = LOST;
    this.#phase = "done";
    this.#leaveAll();
    this.#parts.table.remove(this);
  }

  /** It has been accepted. Without a transport, its client has gone meanwhile. */
  open(wire: Transport | undefined): void {
    const early = this.#early.splice(0);
    for (const message of early) wire?.send(message);
    if (wire) this.#counts.sent += early.length;
    this.#wire = wire;
    this.#earlyBytes = 0;
    this.#pingAt = now() + this.#parts.limits.ping_ms;
    if (this.#closure) wire?.close(this.#closure);
    if (!wire) this.#end(LOST, "lost");
    this.#keepState();
    this.#phase = "idle";
    void this.#work();
  }

  send(message: SocketMessage): void {
    if (this.#closure) return;
    const wire = this.#wire;
    if ((wire?.unsentBytes ?? this.#earlyBytes) > this.#parts.limits.max_buffered_kb * 1024)
      return this.close(TOO_SLOW, "slow_reader");
    if (wire) {
      this.#counts.sent++;
      return wire.send(message);
    }
    this.#early.push(message);
    this.#earlyBytes += ENTRY_BYTES + message.bytes.length;
  }

  join(channel: string): void {
    if (this.#closure || this.#channels?.has(channel)) return;
    const { limits, channels } = this.#parts;
    this.#channels ??= new Set();
    if (this.#channels.size >= limits.max_channels) return this.close(tooManyChannels(limits.max_channels), "channels");
    this.#channels.add(channel);
    channels.join(this.endpoint.space, channel, this);
  }

  leave(channel: string): void {
    if (this.#channels?.delete(channel)) this.#parts.channels.leave(this.endpoint.space, channel, this);
  }

  keep(state: Buffer): void {
    this.#nextState = state;
  }

  /** Closes it from this side. Messages that still wait are dropped. */
  close(closure: Closure, cause: CloseCause = "guest"): void {
    this.#inbox.clear();
    if (this.#end(closure, cause)) this.#wire?.close(closure);
  }

  received(message?: SocketMessage): void {
    if (this.#closure || this.#isDraining) return;
    const rate = this.#inbox.count();
    if (rate) {
      const reason = `A connection may send ${rate.count} messages in ${rate.windowSecs} s.`;
      return this.close({ code: CLOSE.policy, reason }, "message_rate");
    }
    if (!message) return;
    this.#counts.received++;
    this.#inbox.add(message);
    void this.#work();
    if (this.#inbox.isFull) this.#wire?.setPaused(true);
  }

  failed(closure: Closure): void {
    this.#end(closure, closure === LOST ? "lost" : closure.code === CLOSE.tooLarge ? "message_size" : "protocol");
  }

  /** What the client sent before it left is still handled. */
  ended(closure: Closure): void {
    this.#wire = undefined;
    this.#end(closure, closure.code === CLOSE.lost && this.transport === "websocket" ? "lost" : "client");
    if (this.#phase === "done") this.#parts.table.remove(this);
  }

  check(time: number, date: number): void {
    if (this.#closure || !this.#wire) return;
    if (date >= expiryOf(this.endpoint.user)) return this.close(TOKEN_EXPIRED, "token_expired");
    if (this.tenant?.deleted) return this.close(GONE, "gone");
    if (time < this.#pingAt) return;
    this.#pingAt = time + this.#parts.limits.ping_ms;
    if (!this.#wire.ping()) return this.#wire.destroy();
    // A client that only listens has no event that would show it.
    void this.#parts.events.isGone(this.endpoint).then((isGone) => isGone && this.close(GONE, "gone"));
  }

  /** What has arrived is handled first, and nothing more is taken. */
  drain(): void {
    this.#isDraining = true;
    void this.#work();
  }

  destroy(why: "memory" | "shutdown"): void {
    this.close(why === "memory" ? HOLDS_TOO_MUCH : GOING_AWAY, why);
    this.#wire?.destroy();
  }

  /** False if it had ended already. */
  #end(closure: Closure, cause: CloseCause): boolean {
    if (this.#closure) return false;
    this.#closure = closure;
    this.#parts.metrics.countClose(cause);
    this.#leaveAll();
    // Not at once, since this may be in the middle of a delivery.
    queueMicrotask(() => this.#work());
    return true;
  }

  #leaveAll(): void {
    for (const channel of this.#channels ?? []) this.leave(channel);
  }

  #keepState(): void {
    const maxBytes = this.#parts.limits.max_state_kb * 1024;
    const state = this.#nextState;
    this.#nextState = undefined;
    if (state && state.length > maxBytes) this.close(stateTooLarge(maxBytes), "state_size");
    else if (state) this.state = state.toString();
  }

  /** A message stays in the inbox until its guest has a slot, and so counts as held. */
  #takeMessage(): SocketMessage | undefined {
    if (Date.now() >= expiryOf(this.endpoint.user)) this.close(TOKEN_EXPIRED, "token_expired");
    const message = this.#inbox.take();
    if (!this.#inbox.isFull) this.#wire?.setPaused(false);
    return message;
  }

  /** Runs the events that are due, unless that is under way. Never rejects. */
  async #work(): Promise<void> {
    if (this.#phase !== "idle") return;
    this.#phase = "handling";
    const { events, table } = this.#parts;
    while (!this.#inbox.isEmpty) {
      if (await events.message(this, () => this.#takeMessage())) this.#keepState();
      this.#nextState = undefined;
    }
    if (this.#isDraining) this.close(GOING_AWAY, "shutdown");
    if (!this.#closure) {
      this.#phase = "idle";
      return;
    }
    await events.disconnect(this, this.#closure);
    this.#phase = "done";
    if (!this.#wire) table.remove(this);
  }
}
