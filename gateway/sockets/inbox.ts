/** What a client has sent and its guest has not yet handled, and the rate at which that may come. */
import type { Rate } from "../config/index.ts";
import { now } from "../core/clock.ts";
import type { SocketMessage } from "../invoke/target.ts";
import { ENTRY_BYTES } from "./transport.ts";

/** While this many messages or bytes wait for their turn, no more are to be read. */
const MAX_MESSAGES = 16;
const MAX_BYTES = 64 * 1024;

export class Inbox {
  bytes = 0;
  readonly #rate: Rate | null;
  readonly #messages: SocketMessage[] = [];
  #windowEndsAt = 0;
  /** The messages counted in this window. Below zero while the client has credit for the time that it was not read from. */
  #inWindow = 0;
  #fullSince: number | undefined;

  constructor(rate: Rate | null) {
    this.#rate = rate;
  }

  get isEmpty(): boolean {
    return this.#messages.length === 0;
  }

  get isFull(): boolean {
    return this.#fullSince !== undefined;
  }

  /** Counts a message or a control frame. Gives the rate, if this one is over it. */
  count(): Rate | undefined {
    const rate = this.#rate;
    if (!rate) return undefined;
    this.#rollWindow();
    return ++this.#inWindow > rate.count ? rate : undefined;
  }

  add(message: SocketMessage): void {
    this.#messages.push(message);
    this.bytes += ENTRY_BYTES + message.bytes.length;
    if (this.#isOverBounds()) this.#fullSince ??= now();
  }

  take(): SocketMessage | undefined {
    const message = this.#messages.shift();
    if (message) this.bytes -= ENTRY_BYTES + message.bytes.length;
    if (this.#fullSince === undefined || this.#isOverBounds()) return message;
    // What was sent meanwhile within the rate now arrives all at once.
    const rate = this.#rate;
    const time = this.#rollWindow();
    if (rate) this.#inWindow -= (rate.count * (time - this.#fullSince)) / (rate.windowSecs * 1000);
    this.#fullSince = undefined;
    return message;
  }

  clear(): void {
    this.#messages.length = this.bytes = 0;
  }

  /** Begins a new window if one is due, and gives the time. */
  #rollWindow(): number {
    const time = now();
    if (this.#rate && time >= this.#windowEndsAt) {
      this.#windowEndsAt = time + this.#rate.windowSecs * 1000;
      this.#inWindow = Math.min(this.#inWindow, 0);
    }
    return time;
  }

  #isOverBounds(): boolean {
    return this.#messages.length >= MAX_MESSAGES || this.bytes >= MAX_BYTES;
  }
}
