import type { Readable } from "node:stream";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { RequestHead, ResponseHead } from "../../sdk/http/wire.ts";
import { joinBytes } from "./bytes.ts";

/** A body that is still arriving. Its `trailers` are set before it ends. */
export type BodyStream = Readable & { trailers?: HeaderList };

/** A body on the HTTP thread. */
export type HostBody = Uint8Array | BodyStream;

export interface GuestRequest<Body = HostBody> extends RequestHead {
  body: Body;
}

export interface GuestResponse<Body = HostBody> extends ResponseHead {
  body: Body;
}

/** Reads a stream to its end, unless it breaks off or passes `maxBytes`. */
export function collectBody(stream: Readable, maxBytes: number): Promise<Uint8Array | "too-large" | "cut"> {
  return new Promise((resolve) => {
    const chunks: Uint8Array[] = [];
    let size = 0;
    const take = (chunk: Uint8Array): void => {
      size += chunk.length;
      if (size <= maxBytes) return void chunks.push(chunk);
      chunks.length = 0;
      stream.off("data", take);
      resolve("too-large");
    };
    if (stream.destroyed) return resolve("cut");
    stream.on("data", take);
    stream.on("end", () => resolve(joinBytes(chunks)));
    stream.on("error", () => resolve("cut"));
    stream.on("close", () => resolve("cut"));
  });
}

const HOP_BY_HOP = new Set([
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-authenticate",
  "proxy-authorization",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
]);

/** Drops the headers that describe one connection (RFC 9110, 7.6.1). Names must be in lower case. */
export function withoutHopByHop(headers: HeaderList): HeaderList {
  if (!headers.some((header) => HOP_BY_HOP.has(header[0]))) return headers;
  const named: string[] = [];
  for (const [name, value] of headers) {
    if (name === "connection") named.push(...value.split(",").map((token) => token.trim().toLowerCase()));
  }
  return headers.filter(([name]) => !HOP_BY_HOP.has(name) && !named.includes(name));
}

/** Why a transfer failed: a case of `wasi:http`'s `error-code`, such as `HTTP-request-denied`. */
export interface TransferError {
  errorCode: string;
  message: string;
}

/** A `TransferError` that can be thrown, or can destroy a stream. */
export class TransferFailure extends Error implements TransferError {
  readonly errorCode: string;

  constructor(errorCode: string, message: string) {
    super(message);
    this.errorCode = errorCode;
  }
}
