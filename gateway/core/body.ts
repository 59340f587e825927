import type { Readable } from "node:stream";
import type { HeaderList } from "../../sdk/http/headers.ts";
import { joinBytes } from "./bytes.ts";

/** A body that is still arriving. Its `trailers` are set before it ends. */
export type BodyStream = Readable & { trailers?: HeaderList };

/** A body on the HTTP thread. */
export type HostBody = Uint8Array | BodyStream;

export interface GuestRequest<Body = HostBody> {
  method: string;
  /** With the query. */
  path: string;
  /** Names are in lower case. Values are Latin-1: one character for each byte. */
  headers: HeaderList;
  body: Body;
}

export interface GuestResponse<Body = HostBody> {
  status: number;
  headers: HeaderList;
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
