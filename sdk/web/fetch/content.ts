/**
 * The body of a request or a response. Its stream is made only if code asks for that, and a stream that nothing has read
 * gives way to what it was made from. So a body that is passed on keeps its length, or never enters the guest.
 */
import { ReadableStream } from "web-streams-polyfill";
import { type HostBody, MAX_PART_BYTES, UNREAD_HOST_BODY } from "../../capabilities/streams.ts";
import { copyOf, isBinary, joinBytes, type Payload } from "../../http/body.ts";
import { Blob, bytesOfBlob, streamOf } from "../blob.ts";
import { URLSearchParams } from "../search-params.ts";
import { type BufferSource, bytesOf, defineHidden, isObject, toUsvString } from "../webidl.ts";
import { FormData, formatMultipart } from "./form-data.ts";

export type BodyInit =
  | string
  | BufferSource
  | Blob
  | FormData
  | URLSearchParams
  | ReadableStream<Uint8Array>
  | AsyncIterable<Uint8Array | string>;

export type ByteStream = ReadableStream<Uint8Array<ArrayBuffer>>;

/** Bytes that the guest holds, or that it has yet to get from the host. */
type Origin = Payload | HostBody;

const origins = new WeakMap<ByteStream, Origin>();

/** A stream with the polyfill's private flag for "has been read", which has no public equivalent. A test covers it. */
type Disturbable = ByteStream & { _disturbed: boolean };

export function isPayload(source: Origin | ByteStream): source is Payload {
  return typeof source === "string" || source instanceof Uint8Array;
}

function isUnusable(stream: ByteStream): boolean {
  return stream.locked || (stream as Disturbable)._disturbed;
}

/** Leaves a stream as one that has been read to its end does. */
function useUp(stream: ByteStream): ByteStream {
  stream.getReader();
  (stream as Disturbable)._disturbed = true;
  return stream;
}

function streamFromHost(body: HostBody): ByteStream {
  const stream = new ReadableStream({
    type: "bytes",
    async pull(controller) {
      const { bytes, isLast } = await body.read(1);
      if (bytes.length > 0) controller.enqueue(bytes as Uint8Array<ArrayBuffer>);
      if (!isLast) return;
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: () => body.close(),
  }) as ByteStream;
  defineHidden(stream, UNREAD_HOST_BODY, () => {
    const number = isUnusable(stream) ? undefined : body.takeStream?.();
    if (number !== undefined) useUp(stream);
    return number;
  });
  return stream;
}

export function toStream(source: Origin | ByteStream): ByteStream {
  if (source instanceof ReadableStream) return source;
  const stream = isPayload(source) ? streamOf(source) : streamFromHost(source);
  origins.set(stream, source);
  return stream;
}

async function readFromHost(body: HostBody): Promise<Uint8Array> {
  const parts: Uint8Array[] = [];
  for (let size = 0; ; ) {
    const { bytes, isLast } = await body.read(MAX_PART_BYTES);
    size += bytes.length;
    if (size > body.maxBytes) {
      body.close();
      throw new TypeError(`The body is over ${body.maxBytes} bytes, so it can only be read as a stream`);
    }
    parts.push(bytes);
    if (isLast) return parts.length === 1 ? bytes : joinBytes(parts);
  }
}

async function readStream(stream: ByteStream): Promise<Uint8Array> {
  const reader = stream.getReader();
  const parts: Uint8Array[] = [];
  for (let step = await reader.read(); !step.done; step = await reader.read()) {
    if (!(step.value instanceof Uint8Array)) throw new TypeError("A body's stream must give Uint8Arrays");
    parts.push(step.value);
  }
  return joinBytes(parts);
}

/** The result is the caller's own. */
export function readWhole(source: Origin | ByteStream): Payload | Promise<Uint8Array> {
  if (isPayload(source)) return copyOf(source);
  return source instanceof ReadableStream ? readStream(source) : readFromHost(source);
}

export class Content {
  #source: Origin | ByteStream;
  #isTaken = false;

  constructor(source: Origin | ByteStream) {
    this.#source = source;
  }

  get stream(): ByteStream {
    if (this.#source instanceof ReadableStream) return this.#source;
    this.#source = this.#isTaken ? useUp(streamOf("")) : toStream(this.#source);
    return this.#source;
  }

  get isUsed(): boolean {
    return this.#isTaken || (this.#source instanceof ReadableStream && (this.#source as Disturbable)._disturbed);
  }

  /** Whether it was given as a stream, and so has no length. */
  get isStreamed(): boolean {
    return this.#source instanceof ReadableStream && !origins.has(this.#source);
  }

  /** Marks it as used, and gives the cheapest way to its bytes. A stream must be locked at once. */
  take(): Origin | ByteStream {
    const source = this.#check();
    this.#isTaken = true;
    if (!(source instanceof ReadableStream)) return source;
    return origins.has(source) ? (origins.get(useUp(source)) as Origin) : source;
  }

  /** The same content for another owner. */
  move(): Content {
    const source = this.take();
    if (!(source instanceof ReadableStream)) return new Content(source);
    const reader = source.getReader();
    const proxy = new ReadableStream<Uint8Array<ArrayBuffer>>(
      {
        pull: (controller) =>
          reader.read().then((step) => (step.done ? controller.close() : controller.enqueue(step.value))),
        cancel: (reason) => reader.cancel(reason),
      },
      { highWaterMark: 0 },
    );
    return new Content(proxy);
  }

  clone(): Content {
    if (isPayload(this.#check())) return new Content(this.#source);
    const [mine, other] = this.stream.tee();
    this.#source = mine;
    return new Content(other);
  }

  #check(): Origin | ByteStream {
    if (this.#isTaken || (this.#source instanceof ReadableStream && isUnusable(this.#source))) {
      throw new TypeError("The body has been read already, or is being read");
    }
    return this.#source;
  }
}

/** Bytes are copied, since the source may fill them again. */
async function* encodeChunks(chunks: AsyncIterable<Uint8Array | string>): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks)
    yield typeof chunk === "string" ? new TextEncoder().encode(chunk) : bytesOf(chunk).slice();
}

/** A constructor's `body`, and the `Content-Type` that it gets by default. */
export function extract(body: BodyInit): [content: Content, contentType?: string] {
  if (isObject(body)) {
    if (body instanceof ReadableStream) {
      if (isUnusable(body as ByteStream)) throw new TypeError("The stream has been read already, or is being read");
      return [new Content(body as ByteStream)];
    }
    if (isBinary(body)) return [new Content(bytesOf(body).slice())];
    if (body instanceof Blob) return [new Content(bytesOfBlob(body)), body.type || undefined];
    if (body instanceof URLSearchParams)
      return [new Content(`${body}`), "application/x-www-form-urlencoded;charset=UTF-8"];
    if (body instanceof FormData) {
      const [bytes, contentType] = formatMultipart(body);
      return [new Content(bytes), contentType];
    }
    if (Symbol.asyncIterator in body) return [new Content(ReadableStream.from(encodeChunks(body)) as ByteStream)];
  }
  return [new Content(toUsvString(body)), "text/plain;charset=UTF-8"];
}
