import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { collectBody, type HostBody } from "../core/body.ts";
import { CANCELLED, type Fault } from "../core/fault.ts";
import { TransferFailure } from "../core/transfer.ts";
import type { PendingBody } from "../invoke/target.ts";

/** A body known to be this small is read whole even for a guest that streams, which is faster. */
const SMALL_BYTES = 64 * 1024;

/** A client's request body, within a size limit. */
export class ClientBody implements PendingBody {
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #maxBytes: number;
  readonly #abort: (fault: Fault) => void;

  /** `abort` is told when a body passes the limit after a guest has begun to read it. */
  constructor(request: IncomingMessage, response: ServerResponse, maxBytes: number, abort: (fault: Fault) => void) {
    this.#request = request;
    this.#response = response;
    this.#maxBytes = maxBytes;
    this.#abort = abort;
  }

  read(mayStream: boolean): Promise<HostBody | Fault> {
    const declaredBytes = this.#declaredBytes;
    if (!mayStream || declaredBytes <= SMALL_BYTES || declaredBytes > this.#maxBytes) return this.whole();
    this.#invite();
    return Promise.resolve(this.#stream());
  }

  async whole(maxBytes = this.#maxBytes): Promise<Uint8Array | Fault> {
    if (this.#declaredBytes > maxBytes) return tooLarge(maxBytes);
    this.#invite();
    const body = await collectBody(this.#request, maxBytes);
    if (body === "too-large") return tooLarge(maxBytes);
    return body === "cut" ? CANCELLED : body;
  }

  /** NaN for a chunked body. */
  get #declaredBytes(): number {
    return Number(this.#request.headers["content-length"]);
  }

  /** A client that sent `Expect: 100-continue` uploads nothing unless its request gets this far. */
  #invite(): void {
    if (this.#request.headers.expect) this.#response.writeContinue();
  }

  /** A stream of its own, since destroying the request's would cut the connection before the response is sent. */
  #stream(): Readable {
    const request = this.#request;
    let size = 0;
    const take = (chunk: Uint8Array): void => {
      size += chunk.length;
      if (size > this.#maxBytes) {
        const fault = tooLarge(this.#maxBytes);
        this.#abort(fault);
        stream.destroy(new TransferFailure("HTTP-request-body-size", fault.detail));
      } else if (!stream.push(chunk)) request.pause();
    };
    const stream = new Readable({
      read: () => void request.resume(),
      destroy: (error, done) => {
        request.off("data", take).resume();
        done(error);
      },
    });
    request.pause().on("data", take);
    request.on("end", () => {
      const trailers = Object.entries(request.trailersDistinct).flatMap(([name, values = []]) =>
        values.map((value) => [name, value]),
      );
      Object.assign(stream, { trailers }).push(null);
    });
    return stream;
  }
}

function tooLarge(maxBytes: number): Fault {
  return { code: "PAYLOAD_TOO_LARGE", detail: `The body may have ${maxBytes} bytes.` };
}
