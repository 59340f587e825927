/** Compresses responses of text. zlib does the work on libuv's threads. */
import { pipeline, type Transform } from "node:stream";
import { constants, createBrotliCompress, createGzip } from "node:zlib";
import { findHeader, type HeaderList } from "../../../sdk/http/headers.ts";
import { type BodyStream, collectBody, type GuestResponse } from "../../core/http.ts";
import { Shares } from "../../core/shares.ts";
import type { Exchange } from "../exchange.ts";
import { acceptedCodings, type Coding, restoreTags, tagFor } from "./negotiation.ts";

const MIN_BYTES = 1024;
/** How long a body of unknown length has to reach `MIN_BYTES`. One that is slower goes out as it is. */
const MAX_PEEK_MS = 10;
/** For the bodies that are being compressed. Beyond it, responses go out as they are. */
const BUDGET_BYTES = 128 * 1024 * 1024;
/** What an encoder counts as, beside a body that is whole in memory. */
const ENCODER_BYTES = 1024 * 1024;

/** The types that are compressed. Server-sent events are not, since a proxy could hold them back once they are encoded. */
const TEXT = /^(text\/(?!event-stream)|[^;]*[/+](json|xml|javascript|x-ndjson|yaml)\s*(;|$))/i;
/** With one of these a body is encoded already, is a part, or has a checksum that encoding would break. */
const FIXED = new Set(["content-encoding", "content-range", "content-digest", "repr-digest", "digest", "content-md5"]);

type Encoded = GuestResponse | Promise<GuestResponse>;

/** A stream's encoder is flushed after each chunk, so it holds nothing back. */
function createEncoder(coding: Coding, isStream: boolean): Transform {
  if (coding === "gzip") return createGzip({ level: 5, flush: isStream ? constants.Z_SYNC_FLUSH : undefined });
  // Brotli's defaults are for compressing ahead: they take a hundred times as long.
  const params = { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 18 };
  return createBrotliCompress({ params, flush: isStream ? constants.BROTLI_OPERATION_FLUSH : undefined });
}

/** NaN if it is not known. */
function lengthOf({ headers, body }: GuestResponse, isHead: boolean): number {
  if (body instanceof Uint8Array && (body.length > 0 || !isHead)) return body.length;
  return Number(findHeader(headers, "content-length"));
}

function isCompressible({ status, headers }: GuestResponse): boolean {
  if (status === 204 || status === 206 || !TEXT.test(findHeader(headers, "content-type") ?? "")) return false;
  return !headers.some(([name, value]) => FIXED.has(name) || (name === "cache-control" && /no-transform/i.test(value)));
}

function withVary(response: GuestResponse): GuestResponse {
  const hasIt = response.headers.some(([name, value]) => name === "vary" && /accept-encoding|\*/i.test(value));
  return hasIt ? response : { ...response, headers: [...response.headers, ["vary", "Accept-Encoding"]] };
}

function encodedHeaders(headers: HeaderList, coding: Coding): HeaderList {
  const kept = headers.filter(([name]) => name !== "content-length" && name !== "accept-ranges");
  return [...withTag(kept, coding), ["content-encoding", coding]];
}

function withTag(headers: HeaderList, coding: Coding): HeaderList {
  return headers.map(([name, value]) => [name, name === "etag" ? tagFor(value, coding) : value]);
}

/** Whether `MIN_BYTES` of a stream arrive within `MAX_PEEK_MS`. It consumes none of them. */
function startsLarge(body: BodyStream): Promise<boolean> {
  return new Promise((resolve) => {
    const settle = (): void => {
      clearTimeout(timer);
      body.off("readable", check);
      resolve(body.readableLength >= MIN_BYTES);
    };
    const check = (): void => void (body.readableLength >= MIN_BYTES && settle());
    const timer = setTimeout(settle, MAX_PEEK_MS);
    body.on("readable", check).on("error", () => undefined);
  });
}

export class Compression {
  readonly #budget = new Shares(BUDGET_BYTES);

  /** Takes the codings' suffixes off a request's entity tags, before it is served. Gives `If-None-Match` as it was sent. */
  prepare({ request }: Exchange): string | undefined {
    const { "if-none-match": sentTags, "if-match": expected } = request.headers;
    if (sentTags || expected) restoreTags(request);
    return sentTags;
  }

  /** Gives a promise only when it has to wait. `sentTags` is what `prepare` gave. */
  encode(exchange: Exchange, response: GuestResponse, sentTags: string | undefined): Encoded {
    const { request, method } = exchange;
    if (response.status === 304) {
      const tag = findHeader(response.headers, "etag");
      const codings = acceptedCodings(request);
      if (codings.length === 0) return response;
      const coding = tag && codings.find((each) => sentTags?.includes(tagFor(tag, each)));
      return withVary(coding ? { ...response, headers: withTag(response.headers, coding) } : response);
    }
    // The management API's tags are numbers of versions, which programs read.
    if (exchange.destination.name === "_mik" && findHeader(response.headers, "etag")?.startsWith('"')) return response;
    const length = lengthOf(response, method === "HEAD");
    if (length < MIN_BYTES || !isCompressible(response)) return response;
    if (method === "HEAD") return withVary(response);
    if (!Number.isNaN(length)) return this.#compress(exchange, withVary(response));
    return startsLarge(response.body as BodyStream).then((isLarge) =>
      isLarge ? this.#compress(exchange, withVary(response)) : response,
    );
  }

  #compress(exchange: Exchange, response: GuestResponse): Encoded {
    const [coding] = acceptedCodings(exchange.request);
    const { status, body } = response;
    const { tenant } = exchange.caller;
    const isWhole = body instanceof Uint8Array;
    const weight = ENCODER_BYTES + (isWhole ? body.length : 0);
    if (!coding || !this.#budget.hasRoom(tenant, weight)) return response;
    this.#budget.take(tenant, weight);
    const encoder: Transform & BodyStream = createEncoder(coding, !isWhole);
    encoder.once("close", () => this.#budget.giveBack(tenant, weight));
    exchange.onClose(() => encoder.destroy());
    const headers = encodedHeaders(response.headers, coding);

    if (isWhole) {
      const collecting = collectBody(encoder.end(body), body.length);
      return collecting.then((encoded) =>
        encoded instanceof Uint8Array ? { status, headers, body: encoded } : response,
      );
    }
    body.once("end", () => Object.assign(encoder, { trailers: body.trailers }));
    return { status, headers, body: pipeline(body, encoder, () => undefined) };
  }
}
