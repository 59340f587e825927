import type { IncomingMessage, ServerResponse } from "node:http";
import { Readable } from "node:stream";
import { joinBytes } from "../core/bytes.ts";
import { CANCELLED, type Fault, overloaded } from "../core/fault.ts";
import { type HostBody, TransferFailure } from "../core/http.ts";
import type { PendingBody } from "../invoke/target.ts";
import { type Reservation, SMALL_BODY_BYTES } from "./limits.ts";

/** Each chunk has an overhead, so a body that is sent in tiny chunks is joined as it arrives. */
const MAX_LOOSE_CHUNKS = 64;

const BODY_OVER_BUDGET = overloaded("The gateway has no room for another large body.");

/** A client's request body, within the limits on its own size and on all bodies together. */
export class ClientBody implements PendingBody {
  receivedBytes = 0;
  readonly #request: IncomingMessage;
  readonly #response: ServerResponse;
  readonly #reservation: Reservation;
  readonly #abort: (fault: Fault) => void;
  /** Set while the body is being read. */
  #stop: ((fault: Fault) => void) | undefined;

  /** `abort` is told when a body is refused after a guest has begun to read it. */
  constructor(
    request: IncomingMessage,
    response: ServerResponse,
    reservation: Reservation,
    abort: (fault: Fault) => void,
  ) {
    this.#request = request;
    this.#response = response;
    this.#reservation = reservation;
    this.#abort = abort;
  }

  /** Whether the gateway is waiting for the client to send. Once a response has begun, the guest sets the pace. */
  get isAwaited(): boolean {
    return this.#stop !== undefined && !this.#request.isPaused() && !this.#response.headersSent;
  }

  /** Ends a read that is under way. */
  refuse(fault: Fault): void {
    this.#stop?.(fault);
  }

  get isLong(): boolean {
    const declaredBytes = this.#declaredBytes;
    return !(declaredBytes <= SMALL_BODY_BYTES || declaredBytes > this.#reservation.budget.maxBodyBytes);
  }

  read(mayStream: boolean, isProxied = false): Promise<HostBody | Fault> {
    if (!mayStream || !this.isLong || this.#request.destroyed || !this.#reservation.takeStream(isProxied))
      return this.whole();
    this.#begin();
    return Promise.resolve(this.#stream());
  }

  whole(maxBytes = this.#reservation.budget.maxBodyBytes): Promise<Uint8Array | Fault> {
    const request = this.#request;
    if (this.#declaredBytes > maxBytes) return Promise.resolve(tooLarge(maxBytes));
    if (request.destroyed) return Promise.resolve(CANCELLED);
    this.#begin();
    return new Promise((resolve) => {
      const joined: Uint8Array[] = [];
      const loose: Uint8Array[] = [];
      let heldBytes = 0;
      const settle = (outcome: Uint8Array | Fault): void => {
        this.#stop = undefined;
        request.off("data", take).off("end", finish);
        joined.length = loose.length = 0;
        resolve(outcome);
      };
      const finish = (): void => settle(joinBytes(joined.concat(loose)));
      const take = (chunk: Uint8Array): void => {
        this.receivedBytes += chunk.length;
        if (this.receivedBytes > maxBytes) return settle(tooLarge(maxBytes));
        if (this.receivedBytes > SMALL_BODY_BYTES) {
          if (!this.#reservation.takeBytes(this.receivedBytes - heldBytes)) return settle(BODY_OVER_BUDGET);
          heldBytes = this.receivedBytes;
        }
        if (loose.push(chunk) === MAX_LOOSE_CHUNKS) joined.push(joinBytes(loose.splice(0)));
      };
      this.#stop = settle;
      request.on("data", take).on("end", finish);
    });
  }

  /** NaN for a chunked body. */
  get #declaredBytes(): number {
    return Number(this.#request.headers["content-length"]);
  }

  /** A client that sent `Expect: 100-continue` uploads nothing unless its request gets this far. */
  #begin(): void {
    this.#request.on("close", () => this.refuse(CANCELLED));
    const { headers, httpVersion } = this.#request;
    if (headers.expect && httpVersion === "1.1") this.#response.writeContinue();
  }

  /** Wraps the request in a new stream. Destroying the request itself would cut the connection before the response. */
  #stream(): Readable {
    const request = this.#request;
    const { maxBodyBytes } = this.#reservation.budget;
    const take = (chunk: Uint8Array): void => {
      this.receivedBytes += chunk.length;
      if (this.receivedBytes > maxBodyBytes) this.refuse(tooLarge(maxBodyBytes));
      else if (!stream.push(chunk)) request.pause();
    };
    const leave = (): void => {
      this.#stop = undefined;
      this.#reservation.returnStream();
    };
    const stream = new Readable({
      read: () => void request.resume(),
      destroy: (error, done) => {
        leave();
        request.off("data", take).resume();
        done(error);
      },
    });
    this.#stop = (fault) => {
      this.#abort(fault);
      const errorCode = fault.code === "PAYLOAD_TOO_LARGE" ? "HTTP-request-body-size" : "connection-terminated";
      stream.destroy(new TransferFailure(errorCode, fault.detail));
    };
    // A call that is refused after this point never reads the stream, and so has no listener of its own.
    stream.on("error", leave);
    // Node throws away a body that nothing has begun to read when the response ends, and the guest may read it later still.
    request.on("data", take);
    request.on("end", () => {
      leave();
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
