/** Finds where WebSocket frames begin and end in a stream of bytes (RFC 6455, 5.2). It reads no payload. */
import { randomBytes } from "node:crypto";
import type { Closure } from "../../sdk/capabilities/sockets.ts";

const FINAL = 0x80;
const OPCODE = 0x0f;
/** The first of the control frames' opcodes. */
const CLOSE_OPCODE = 0x08;
const MASKED = 0x80;
const MASK_BYTES = 4;

export class FrameFollower {
  /** The messages whose last frame has begun. */
  messages = 0;
  /** Whether a close frame has begun. */
  hasClosed = false;
  #next: "opcode" | "size" | "length" | "rest" = "opcode";
  /** Of the extended length, or else of the mask and the payload together. */
  #bytesLeft = 0;
  #length = 0;
  #maskBytes = 0;

  get isAtBoundary(): boolean {
    return this.#next === "opcode";
  }

  /** Gives how many bytes it has followed: all of them, or with `stops` those up to the next boundary. */
  follow(chunk: Uint8Array, stops: boolean): number {
    let at = 0;
    while (at < chunk.length && !(stops && this.isAtBoundary)) {
      if (this.#next === "rest") {
        const skipped = Math.min(this.#bytesLeft, chunk.length - at);
        at += skipped;
        this.#expectRest(this.#bytesLeft - skipped);
      } else this.#readHead(chunk[at++] as number);
    }
    return at;
  }

  #readHead(byte: number): void {
    if (this.#next === "opcode") {
      const opcode = byte & OPCODE;
      if (opcode === CLOSE_OPCODE) this.hasClosed = true;
      if (opcode < CLOSE_OPCODE && byte & FINAL) this.messages++;
      this.#next = "size";
    } else if (this.#next === "size") {
      const size = byte & ~MASKED;
      this.#maskBytes = byte & MASKED ? MASK_BYTES : 0;
      if (size < 126) return this.#expectRest(this.#maskBytes + size);
      this.#next = "length";
      this.#bytesLeft = size === 126 ? 2 : 8;
      this.#length = 0;
    } else {
      this.#length = this.#length * 256 + byte;
      if (--this.#bytesLeft === 0) this.#expectRest(this.#maskBytes + this.#length);
    }
  }

  #expectRest(bytes: number): void {
    this.#bytesLeft = bytes;
    this.#next = bytes > 0 ? "rest" : "opcode";
  }
}

/** A frame for a server must be masked. The reason may have 123 bytes. */
export function closeFrame({ code, reason }: Closure, isMasked: boolean): Buffer {
  const payload = Buffer.concat([Buffer.from([code >> 8, code & 0xff]), Buffer.from(reason)]);
  const head = Buffer.from([FINAL | CLOSE_OPCODE, (isMasked ? MASKED : 0) | payload.length]);
  if (!isMasked) return Buffer.concat([head, payload]);
  const mask = randomBytes(MASK_BYTES);
  return Buffer.concat([head, mask, payload.map((byte, at) => byte ^ (mask[at % MASK_BYTES] as number))]);
}
