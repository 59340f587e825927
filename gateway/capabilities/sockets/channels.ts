/** Who has joined which channel, and the delivery of what is published there. */
import { CLOSE, type Closure } from "../../../sdk/capabilities/sockets.ts";
import type { Config } from "../../config/index.ts";
import { now } from "../../core/clock.ts";
import { type Lazy, lazyImport } from "../../core/lazy.ts";
import type { Callee, SocketMessage } from "../../invoke/target.ts";
import type { Log } from "../../telemetry/log.ts";
import type { CloseCause } from "../../telemetry/sockets.ts";
import { PublicationQueue, type Waiting } from "./queue.ts";
import type { Relay } from "./relay.ts";

/** How long deliveries may keep the HTTP thread before its other work has a turn. */
const SLICE_MS = 4;

const FELL_BEHIND: Closure = { code: CLOSE.tryLater, reason: "The gateway has fallen behind this channel." };

export interface Subscriber {
  send(message: SocketMessage): void;
  close(closure: Closure, cause: CloseCause): void;
}

export interface Publication extends SocketMessage {
  /** Whose channels: see `spaceOf`. */
  space: string;
  channel: string;
}

/** The platform's guests share their channels, and so do each tenant's. */
export function spaceOf({ owner }: Callee): string {
  return owner?.uid ?? "";
}

export class Channels {
  readonly #members = new Map<string, Set<Subscriber>>();
  readonly #waiting = new PublicationQueue();
  /** Undefined without a cluster's Redis. */
  readonly #opening: Lazy<Relay> | undefined;
  #relay: Relay | undefined;
  #warnOfNoRelay: (() => void) | undefined;
  /** Since the event loop last turned. */
  #spentMs = 0;
  #nextTurn: NodeJS.Immediate | undefined;

  constructor({ cluster, environment }: Config, log: Log) {
    const url = cluster?.redis_url_env && environment[cluster.redis_url_env];
    if (url) {
      this.#opening = lazyImport(async () => {
        const relay = new (await import("./relay.ts")).Relay(url, (publication) => this.#deliver(publication), log);
        await relay.watch();
        this.#relay = relay;
        return relay;
      });
    } else if (cluster) {
      this.#warnOfNoRelay = () => log.warn("[cluster] has no Redis, so channels reach only this gateway's clients");
    }
  }

  /** Whether messages are passing through Redis. Undefined without one, and until a channel is first needed. */
  get redisState(): "up" | "down" | undefined {
    return this.#relay?.state;
  }

  /** Resolves once what other gateways publish is heard here, or their Redis is known to be down. */
  async open(): Promise<void> {
    this.#warnOfNoRelay?.();
    this.#warnOfNoRelay = undefined;
    await this.#opening?.get();
  }

  join(space: string, channel: string, subscriber: Subscriber): void {
    const key = `${space} ${channel}`;
    this.#members.set(key, (this.#members.get(key) ?? new Set()).add(subscriber));
  }

  leave(space: string, channel: string, subscriber: Subscriber): void {
    const key = `${space} ${channel}`;
    const members = this.#members.get(key);
    if (members?.delete(subscriber) && members.size === 0) this.#members.delete(key);
  }

  /** Resolves once this gateway's subscribers have been sent it, with the time that that took. Undefined if there is no room. */
  async publish(space: string, channel: string, message: SocketMessage): Promise<number | undefined> {
    const publication = { space, channel, ...message };
    if (this.#warnOfNoRelay || (this.#opening && !this.#relay)) await this.open();
    return this.#relay ? this.#relay.publish(publication) : this.#deliver(publication);
  }

  async close(): Promise<void> {
    (await this.#opening?.peek())?.close();
  }

  #deliver(publication: Publication): number | Promise<number> {
    const members = this.#membersOf(publication);
    if (!members) return 0;
    if (this.#spentMs < SLICE_MS && this.#waiting.isEmpty) return this.#fanOut(publication);
    const delivery = this.#waiting.add(publication);
    // Another gateway can publish faster than this one delivers, and a connection must have no gap.
    if (!delivery) for (const subscriber of members) subscriber.close(FELL_BEHIND, "backlog");
    return delivery ?? 0;
  }

  #fanOut(publication: Publication): number {
    const startedAt = now();
    for (const subscriber of this.#membersOf(publication) ?? []) subscriber.send(publication);
    const spentMs = now() - startedAt;
    this.#spentMs += spentMs;
    this.#nextTurn ??= setImmediate(() => this.#takeTurn());
    return spentMs;
  }

  #takeTurn(): void {
    this.#nextTurn = undefined;
    this.#spentMs = 0;
    while (this.#spentMs < SLICE_MS && !this.#waiting.isEmpty) {
      const { publication, done } = this.#waiting.take() as Waiting;
      done(this.#fanOut(publication));
    }
  }

  #membersOf({ space, channel }: Publication): Set<Subscriber> | undefined {
    return this.#members.get(`${space} ${channel}`);
  }
}
