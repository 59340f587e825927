/** The limits on clients, and the budget of memory and streams for their bodies. */

import type { Caller } from "../../sdk/http/caller.ts";
import { Shares } from "../core/shares.ts";

/** Limits on one client, and on all together. They are not settings: only tests change them, before a start. */
export const CLIENT_LIMITS = {
  /** From a request's first byte to the end of its headers. */
  headersMs: 10_000,
  headerCount: 200,
  /** Longer than load balancers keep theirs (Google's: 600 s), so that they never reuse one as it closes. */
  keepAliveMs: 620_000,
  connections: 10_000,
  /** Requests that wait on one connection, behind the one being served. */
  pipelined: 32,
  /** While the gateway waits for a client, this rate must hold over each of the next two periods. */
  minBytesPerSec: 500,
  sendingMs: 10_000,
  /** Longer, since the system's buffers take a response in bursts. */
  readingMs: 60_000,
  /** How long a client may keep the gateway waiting while it holds memory or a slot that others are short of. */
  crowdedMs: 10_000,
  /** For all bodies above `SMALL_BODY_BYTES` together. */
  bufferedBytes: 256 * 1024 * 1024,
  /** How long a client may go on sending a body that was refused, so that it gets to read the refusal. */
  lingerMs: 5000,
  checkEveryMs: 1000,
};

export type ClientLimits = typeof CLIENT_LIMITS;

/** A body up to this size is outside the `BodyBudget`. For speed it is read whole, even for a guest that streams. */
export const SMALL_BODY_BYTES = 64 * 1024;

/**
 * The memory and streams that all requests' bodies share. It also records shortages, so that the next check of clients'
 * pace can cut off the slow clients that cause them.
 */
export class BodyBudget {
  readonly maxBodyBytes: number;
  /** Memory for large bodies, in either direction. */
  readonly bytes: Shares;
  /** The bodies that may be streamed to guests. Each one lets its sender occupy a thread. */
  readonly streams: Shares;
  /** Those that may be streamed to upstreams, which occupy only a slot. */
  readonly proxied: Shares;
  /** Whether a request was refused memory, or had to wait for a slot, since the last check. */
  isShortOfBytes = false;
  isShortOfSlots = false;

  constructor(maxBodyBytes: number, bufferedBytes: number, streams: number, proxied = streams) {
    this.maxBodyBytes = maxBodyBytes;
    this.bytes = new Shares(Math.max(bufferedBytes, 4 * maxBodyBytes));
    this.streams = new Shares(streams);
    this.proxied = new Shares(proxied);
  }
}

/** What one request holds of the `BodyBudget`, and whether it holds a concurrency slot. */
export class Reservation {
  readonly budget: BodyBudget;
  /** Whether it counts against `max_concurrent_requests`. */
  hasSlot = false;
  /** Its tenant is known before anything is taken. */
  readonly #caller: Caller;
  #bytes = 0;
  #stream: Shares | undefined;
  #released = false;

  constructor(budget: BodyBudget, caller: Caller) {
    this.#caller = caller;
    this.budget = budget;
  }

  /** Whether it holds something that other requests are short of. */
  get blocksOthers(): boolean {
    return (this.budget.isShortOfBytes && this.#bytes > 0) || (this.budget.isShortOfSlots && this.hasSlot);
  }

  takeBytes(bytes: number): boolean {
    const { budget } = this;
    const { tenant } = this.#caller;
    if (this.#released) return false;
    if (!budget.bytes.hasRoom(tenant, bytes, this.#bytes)) {
      // A tenant that has used up its own share is no reason to cut off anyone else.
      budget.isShortOfBytes ||= !budget.bytes.hasRoom(null, bytes);
      return false;
    }
    budget.bytes.take(tenant, bytes);
    this.#bytes += bytes;
    return true;
  }

  returnBytes(): void {
    if (this.#bytes > 0) this.budget.bytes.giveBack(this.#caller.tenant, this.#bytes);
    this.#bytes = 0;
  }

  takeStream(isProxied = false): boolean {
    const streams = isProxied ? this.budget.proxied : this.budget.streams;
    if (this.#released || !streams.hasRoom(this.#caller.tenant)) return false;
    streams.take(this.#caller.tenant);
    this.#stream = streams;
    return true;
  }

  returnStream(): void {
    this.#stream?.giveBack(this.#caller.tenant);
    this.#stream = undefined;
  }

  /** Nothing can be taken after this. */
  release(): void {
    this.#released = true;
    this.returnBytes();
    this.returnStream();
  }
}
