import { ReadableStream } from "web-streams-polyfill";
import { isBinary, joinBytes } from "../http/body.ts";
import { decodeText, encodeText } from "./text.ts";
import {
  type BufferSource,
  bytesOf,
  CLONE,
  defineInterface,
  isObject,
  requireArguments,
  toDictionary,
  toUsvString,
} from "./webidl.ts";

export type BlobPart = string | BufferSource | Blob;

export interface BlobOptions {
  type?: string;
  endings?: "transparent" | "native";
}

const CHUNK_BYTES = 64 * 1024;

/** A body's or a blob's text: UTF-8, without a byte-order mark. */
export function toText(content: string | Uint8Array): string {
  const text = typeof content === "string" ? content : decodeText(content);
  return text[0] === "\ufeff" ? text.slice(1) : text;
}

/** A byte stream whose chunks are copies of `content`, which is not read before the stream is. */
export function streamOf(content: string | Uint8Array): ReadableStream<Uint8Array<ArrayBuffer>> {
  let rest = content;
  return new ReadableStream({
    type: "bytes",
    pull(controller) {
      const bytes = typeof rest === "string" ? encodeText(rest) : rest;
      rest = bytes.subarray(CHUNK_BYTES);
      if (bytes.length > 0) controller.enqueue(bytes.slice(0, CHUNK_BYTES));
      if (rest.length > 0) return;
      controller.close();
      controller.byobRequest?.respond(0);
    },
  }) as ReadableStream<Uint8Array<ArrayBuffer>>;
}

/** A blob's own bytes. They are not copied, so they must not be changed. */
export let bytesOfBlob: (blob: Blob) => Uint8Array;

export class Blob {
  #bytes: Uint8Array;
  readonly #type: string;

  static {
    bytesOfBlob = (blob) => blob.#bytes;
  }

  constructor(parts: Iterable<BlobPart> = [], options?: BlobOptions) {
    if (!isObject(parts)) throw new TypeError("A blob's parts must be a list");
    const given = [...parts];
    const { endings = "transparent", type = "" } = toDictionary(options);
    if (endings !== "transparent" && endings !== "native")
      throw new TypeError('endings must be "transparent" or "native"');
    function toBytes(part: BlobPart): Uint8Array {
      if (part instanceof Blob) return part.#bytes;
      if (isBinary(part)) return bytesOf(part);
      return encodeText(endings === "native" ? `${part}`.replace(/\r\n?/g, "\n") : `${part}`);
    }
    this.#bytes = joinBytes(given.map(toBytes));
    this.#type = /^[ -~]*$/.test(`${type}`) ? `${type}`.toLowerCase() : "";
  }

  get size(): number {
    return this.#bytes.length;
  }

  get type(): string {
    return this.#type;
  }

  slice(start?: number, end?: number, type?: string): Blob {
    const part = new Blob([], { type });
    part.#bytes = this.#bytes.subarray(start, end);
    return part;
  }

  async arrayBuffer(): Promise<ArrayBuffer> {
    return this.#bytes.slice().buffer;
  }

  async bytes(): Promise<Uint8Array<ArrayBuffer>> {
    return this.#bytes.slice();
  }

  async text(): Promise<string> {
    return toText(this.#bytes);
  }

  stream(): ReadableStream<Uint8Array<ArrayBuffer>> {
    return streamOf(this.#bytes);
  }

  [CLONE](): Blob {
    return this.slice(0, this.size, this.#type);
  }
}
defineInterface("Blob", Blob);

export class File extends Blob {
  readonly #name: string;
  readonly #lastModified: number;

  constructor(...args: [parts: Iterable<BlobPart>, name: string, options?: BlobOptions & { lastModified?: number }]) {
    requireArguments(args, 2, "A file");
    const [parts, name, options] = args;
    super(parts, options);
    this.#name = toUsvString(name);
    this.#lastModified = Math.trunc(Number(options?.lastModified ?? Date.now())) || 0;
  }

  get name(): string {
    return this.#name;
  }

  get lastModified(): number {
    return this.#lastModified;
  }

  override [CLONE](): File {
    return new File([this], this.#name, this);
  }
}
defineInterface("File", File);
