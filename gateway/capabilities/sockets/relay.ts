/** Carries what is published between the gateways of a cluster, on one of Redis's channels. */
import { randomUUID } from "node:crypto";
import { parseRedisUrl } from "../../core/redis-url.ts";
import { RedisConnection } from "../../store/redis.ts";
import type { Log } from "../../telemetry/log.ts";
import type { Publication } from "./channels.ts";
import { PublicationQueue, type Waiting } from "./queue.ts";

/** The number is the version of the messages' format: a `Header` as JSON, a line feed, and the message's bytes. */
const PREFIX = "mik:channels:1";

type Header = [gateway: string, serial: number, space: string, channel: string, isBinary: boolean];

const OPTIONS = { probeKey: `${PREFIX}:probe`, timeoutMs: 3000, commandTimeoutMs: 2000 };
/** Between checks of the connections, and between attempts to make them. */
const WATCH_MS = 500;
/** Redis counts as down if a message has not come back after this many checks. */
const MAX_CHECKS_UNHEARD = 4;
/** No more is sent while this much has not come back. Redis cuts off a subscriber for which it holds too much. */
const MAX_UNHEARD_BYTES = 2 * 2 ** 20;

type Deliver = (publication: Publication) => number | Promise<number>;

/**
 * A gateway delivers even its own messages only when they come back from Redis, so all gateways see one order. While
 * Redis is down it delivers its own at once, and the other gateways never get those.
 */
export class Relay {
  readonly #id = randomUUID();
  readonly #name: string;
  readonly #sender: RedisConnection;
  readonly #listener: RedisConnection;
  readonly #deliver: Deliver;
  readonly #log: Log;
  /** This gateway's messages on their way through Redis, by serial number. */
  readonly #unheard = new Map<number, Waiting & { checks: number }>();
  #unheardBytes = 0;
  readonly #unsent = new PublicationQueue();
  #state: "new" | "up" | "down" | "closed" = "new";
  /** Counts the times that it has connected, so that a late failure of old connections leaves the new ones alone. */
  #epoch = 0;
  #lastSerial = 0;
  #nextWatch: NodeJS.Timeout | undefined;

  constructor(url: string, deliver: Deliver, log: Log) {
    // Redis's channels belong to no database, and two clusters may share a server.
    this.#name = `${PREFIX}:${parseRedisUrl(url).database}`;
    this.#sender = new RedisConnection(url, OPTIONS);
    this.#listener = new RedisConnection(url, OPTIONS);
    this.#deliver = deliver;
    this.#log = log;
  }

  get state(): "up" | "down" {
    return this.#state === "up" ? "up" : "down";
  }

  /** Resolves after the first attempt to connect, and keeps watch from then on. */
  async watch(): Promise<void> {
    await (this.#state === "up" ? this.#check() : this.#connect()).catch((error) => this.#failed(error));
    if (this.#state !== "closed") this.#nextWatch = setTimeout(() => this.watch(), WATCH_MS).unref();
  }

  /** Gives what `deliver` does, or undefined if too much of its space's waits to be sent. Never rejects. */
  publish(publication: Publication): ReturnType<Deliver> | undefined {
    if (this.#state !== "up") return this.#deliver(publication);
    const delivery = this.#unsent.add(publication);
    this.#send();
    return delivery;
  }

  close(): void {
    this.#state = "closed";
    clearTimeout(this.#nextWatch);
    this.#sender.close();
    this.#listener.close();
    this.#deliverHere();
  }

  async #connect(): Promise<void> {
    this.#epoch++;
    await Promise.all([this.#sender.connect(), this.#listener.connect()]);
    await this.#listener.send((client) =>
      client.on("messageBuffer", (_, framed: Buffer) => this.#hear(framed)).subscribe(this.#name),
    );
    if (this.#state === "down") this.#log.info("Redis is back, and channels reach every gateway's clients again");
    if (this.#state !== "closed") this.#state = "up";
  }

  async #check(): Promise<void> {
    for (const unheard of this.#unheard.values()) {
      if (++unheard.checks > MAX_CHECKS_UNHEARD) throw new Error("What was published did not come back");
    }
    await Promise.all([this.#sender.check(), this.#listener.send((client) => client.ping())]);
  }

  #send(): void {
    while (this.#unheardBytes < MAX_UNHEARD_BYTES && !this.#unsent.isEmpty) {
      const waiting = this.#unsent.take() as Waiting;
      const { space, channel, isBinary, bytes } = waiting.publication;
      const header: Header = [this.#id, ++this.#lastSerial, space, channel, isBinary];
      const framed = Buffer.concat([Buffer.from(`${JSON.stringify(header)}\n`), bytes]);
      this.#unheard.set(this.#lastSerial, { ...waiting, checks: 0 });
      this.#unheardBytes += framed.length;
      this.#sender.send((client) => client.publish(this.#name, framed)).catch(this.#failureOfNow());
    }
  }

  #hear(framed: Buffer): void {
    const end = framed.indexOf("\n");
    const header = readHeader(framed.toString("utf8", 0, end));
    if (!header) return;
    const [gateway, serial, space, channel, isBinary] = header;
    if (gateway !== this.#id) return void this.#deliver({ space, channel, isBinary, bytes: framed.subarray(end + 1) });
    const unheard = this.#unheard.get(serial);
    if (!unheard) return;
    this.#unheard.delete(serial);
    this.#unheardBytes -= framed.length;
    unheard.done(this.#deliver(unheard.publication));
    this.#send();
  }

  #failureOfNow(): (error: Error) => void {
    const epoch = this.#epoch;
    return (error) => epoch === this.#epoch && this.#failed(error);
  }

  #failed(error: NodeJS.ErrnoException): void {
    this.#sender.drop();
    this.#listener.drop();
    this.#deliverHere();
    if (this.#state === "down" || this.#state === "closed") return;
    this.#state = "down";
    // Only these are logged: the error itself holds its command's arguments.
    this.#log.error("Redis is down, so channels reach only this gateway's clients: %s", error.message || error.code);
  }

  #deliverHere(): void {
    for (const { publication, done } of this.#unheard.values()) done(this.#deliver(publication));
    this.#unheard.clear();
    this.#unheardBytes = 0;
    for (let next = this.#unsent.take(); next; next = this.#unsent.take()) next.done(this.#deliver(next.publication));
  }
}

/** Anyone who can reach Redis can publish there. */
function readHeader(json: string): Header | undefined {
  try {
    const header = JSON.parse(json);
    return Array.isArray(header) && typeof header[4] === "boolean" ? (header as Header) : undefined;
  } catch {
    return undefined;
  }
}
