/**
 * The host lets a call have only so many requests open, and code may well ask for more before it reads any body, or never
 * read one. So a request waits for its turn, and makes room by reading the oldest untouched body into the guest.
 */
import type { HostBody, Part } from "../../capabilities/streams.ts";

/** The most requests that the global `fetch` keeps open. The host allows 64, and the rest are for `host.fetch`. */
const MAX_OPEN = 48;
/** How long one body is read ahead before the next is read too, since the first may never end. */
const PATIENCE_MS = 100;
const TOO_LATE = `The body was dropped: it is over max_body_size_mb, and was still unread when ${MAX_OPEN} requests were open`;

export class Connections {
  #open = 0;
  readonly #waiting: (() => void)[] = [];
  /** For each body that nothing has read, oldest first: what reads it ahead. */
  readonly #untouched = new Set<() => void>();
  #timer: number | undefined;

  /** Gives the function that ends the turn. Only its first call counts. */
  async enter(): Promise<() => void> {
    if (this.#open < MAX_OPEN) this.#open++;
    else {
      const turn = new Promise<void>((resolve) => this.#waiting.push(resolve));
      this.#makeRoom();
      await turn;
    }
    let hasLeft = false;
    return () => {
      if (hasLeft) return;
      hasLeft = true;
      const next = this.#waiting.shift();
      if (next) next();
      else this.#open--;
    };
  }

  /** The same body, which calls `leave` when it is no longer open. */
  track(body: HostBody, leave: () => void): HostBody {
    const ahead: Promise<Part>[] = [];
    let isTouched = false;
    const touch = (): void => {
      isTouched = true;
      this.#untouched.delete(readAhead);
    };
    function close(): void {
      touch();
      leave();
      body.close();
    }
    async function read(minBytes: number): Promise<Part> {
      const part = await Promise.resolve(body.read(minBytes)).catch((thrown) => {
        leave();
        throw thrown;
      });
      if (part.isLast) leave();
      return part;
    }
    async function readAhead(): Promise<void> {
      for (let size = 0; !isTouched; ) {
        if (size > body.maxBytes) close();
        const reading = isTouched ? Promise.reject(new TypeError(TOO_LATE)) : read(1);
        ahead.push(reading);
        const part = await reading.catch(() => undefined);
        if (!part || part.isLast) return;
        size += part.bytes.length;
      }
    }
    this.#untouched.add(readAhead);
    if (this.#waiting.length > 0) this.#makeRoom();
    return {
      maxBytes: body.maxBytes,
      read(minBytes) {
        touch();
        return ahead.shift() ?? read(minBytes);
      },
      close,
      takeStream() {
        if (ahead.length > 0) return undefined;
        touch();
        leave();
        return body.takeStream?.();
      },
    };
  }

  #makeRoom(): void {
    clearTimeout(this.#timer);
    const [oldest] = this.#untouched;
    if (!oldest || this.#waiting.length === 0) return;
    this.#untouched.delete(oldest);
    oldest();
    this.#timer = +setTimeout(() => this.#makeRoom(), PATIENCE_MS);
  }
}
