/** `host.fetch`: outbound HTTP, to the hosts in `http_allowed`. */
import {
  type AnyBody,
  copyOf,
  decodeBody,
  decodeBodyLeniently,
  encodeMessage,
  joinBytes,
  toBytes,
} from "../http/body.ts";
import { findHeader, groupPairs, type HeaderList, type HeaderRecord } from "../http/headers.ts";
import { JSON_TYPE, readText } from "../http/media.ts";
import { toResponse } from "../http/outcome.ts";
import { collect } from "../http/streaming.ts";
import {
  decodeResponse,
  encodeResponse,
  type HttpResponse,
  type ResponseHead,
  type WireResponse,
} from "../http/wire.ts";
import type { Answer, Channel, Fake, Message, Port } from "../runtime/channel.ts";
import { checkOptions, isPassedOn } from "../runtime/options.ts";
import { closeStream, MAX_PART_BYTES, readPart } from "./streams.ts";

/** Why `fetch` got no response. */
export class FetchError extends Error {
  override readonly name = "FetchError";
  /** A case of `wasi:http`'s `error-code`, such as `HTTP-request-denied` or `connection-refused`. */
  readonly code: string;

  constructor(code: string, message: string) {
    super(message);
    this.code = code;
  }
}

export interface FetchOptions {
  /** Default `GET`. */
  method?: string;
  headers?: HeaderRecord;
  /** A string is sent as text, bytes as they are, `URLSearchParams` as a form, and anything else as JSON. */
  body?: unknown;
  timeoutMs?: number;
}

/** Reads headers as the web's `Headers` does: in any letter case, with repeated values joined. */
interface HeaderReader {
  get(name: string): string | null;
  has(name: string): boolean;
}

/** `body` is decoded by its content type. The methods read it in one given way. Returning this passes it on. */
export interface FetchResponse extends HttpResponse {
  /** Whether the status is 2xx. */
  readonly ok: boolean;
  headers: HeaderRecord & HeaderReader;
  json(): AnyBody;
  text(): string;
  bytes(): Uint8Array<ArrayBuffer>;
}

export interface FetchQuestion {
  method: string;
  url: string;
  headers: HeaderList;
  /** Which responses lose their `Content-Encoding`: all, or those whose type is text, JSON or a form. */
  decompresses?: "all" | "text";
  /** Set if the body follows, through the capability `streams`. */
  stream?: number;
  /** For the whole exchange. The other three are `wasi:http`'s. */
  timeoutMs?: number;
  connectTimeoutMs?: number;
  firstByteTimeoutMs?: number;
  betweenBytesTimeoutMs?: number;
}

export interface FetchAnswer extends ResponseHead {
  /** The largest body that the guest may read whole. */
  maxBytes: number;
}

export interface FetchMembers {
  /** Resolves for any HTTP response, 4xx and 5xx too. Rejects with a `FetchError` when there is none. */
  fetch(url: string | URL, options?: FetchOptions): Promise<FetchResponse>;
}

export const FETCH_PORT: Port = { name: "fetch", toError: ({ code, detail }) => new FetchError(code, detail) };

const OPTIONS = ["method", "headers", "body", "timeoutMs"];
/** The other members of the web's `RequestInit`, which libraries pass to any `fetch`. */
const STANDARD_INIT =
  /^(?:cache|credentials|duplex|integrity|keepalive|mode|priority|redirect|referrer|referrerPolicy|signal|window)$/;

/** A record of a request may have its `url` beside the options. */
function isUnused(name: string, options: object): boolean {
  return STANDARD_INIT.test(name) || name === "url" || isPassedOn(name, options);
}

/** The rest wait their turn, so a `Promise.all` of any length stays within the host's bound. */
const MAX_UNDER_WAY = 32;
/** The same for bodies of more than one part, which would otherwise fill the guest's memory together. */
const MAX_LARGE_UNDER_WAY = 4;

/** Runs `work` now if there is room, and otherwise calls `onWait` and queues it. */
type Limit = <Result>(work: () => Promise<Result>, onWait?: () => void) => Promise<Result>;

function limitTo(max: number): Limit {
  const waiting: (() => void)[] = [];
  let running = 0;
  return async (work, onWait) => {
    if (running < max) running++;
    else {
      onWait?.();
      await new Promise<void>((resolve) => waiting.push(resolve));
    }
    try {
      return await work();
    } finally {
      if (waiting.length === 0) running--;
      waiting.shift()?.();
    }
  };
}

async function readWhole(channel: Channel, answer: Message<FetchAnswer>, whenLarge: Limit): Promise<Uint8Array> {
  const { value, body, stream } = answer;
  const parts: Uint8Array[] = [];
  let sizeBytes = body.length;
  function checkSize(): void {
    if (sizeBytes <= value.maxBytes) return;
    if (stream !== undefined) closeStream(channel, stream);
    throw new FetchError("HTTP-response-body-size", `The response is over ${value.maxBytes} bytes`);
  }
  async function readsLast(from: number): Promise<boolean> {
    const { bytes, isLast } = await readPart(channel, FETCH_PORT, from, MAX_PART_BYTES);
    parts.push(bytes);
    sizeBytes += bytes.length;
    checkSize();
    return isLast;
  }

  checkSize();
  if (stream === undefined) return toBytes(body);
  if (await readsLast(stream)) return parts[0] as Uint8Array;
  return whenLarge(async () => {
    while (!(await readsLast(stream)));
    return joinBytes(parts);
  });
}

function toFetchResponse(wire: WireResponse): FetchResponse {
  const bytes = (): Uint8Array => toBytes(wire.payload);
  const text = (): string =>
    readText(bytes(), findHeader(wire.headers, "content-type")) ?? new TextDecoder().decode(bytes());
  const valuesOf = (name: string): string[] =>
    wire.headers.filter(([each]) => each === name.toLowerCase()).map(([, value]) => value);
  const has = (name: string): boolean => valuesOf(name).length > 0;
  const get = (name: string): string | null => (has(name) ? valuesOf(name).join(", ") : null);
  const response = decodeResponse(wire);
  // Not enumerable, so that the value is still a plain response.
  Object.defineProperties(response.headers, {
    get: { value: get, enumerable: false },
    has: { value: has, enumerable: false },
  });
  return Object.defineProperties(response, {
    ok: { value: wire.status >= 200 && wire.status < 300 },
    json: { value: () => decodeBody(wire.payload, JSON_TYPE) },
    text: { value: text },
    bytes: { value: bytes },
  }) as FetchResponse;
}

export function stub(channel: Channel): FetchMembers {
  const limits = channel.perJob(() => ({ all: limitTo(MAX_UNDER_WAY), large: limitTo(MAX_LARGE_UNDER_WAY) }));
  return {
    async fetch(url, options = {}) {
      checkOptions("fetch", options, OPTIONS, isUnused);
      const { method = "GET", headers: given, body, timeoutMs } = options;
      let { headers, payload } = encodeMessage(given, body);
      const request = { method: method.toUpperCase(), url: String(url), headers, decompresses: "text" as const };
      const endsAt = Date.now() + Number(timeoutMs);
      const encode = (): Message<FetchQuestion> => {
        const leftMs = timeoutMs === undefined ? undefined : Math.min(Math.max(endsAt - Date.now() || 0, 0), 2 ** 31);
        return { value: { ...request, timeoutMs: leftMs }, body: payload };
      };
      // The caller may change its bytes while this waits.
      const keepBody = (): void => {
        payload = copyOf(payload);
      };
      return limits().all(async () => {
        const answer = await channel.ask(FETCH_PORT, encode, (whole: Message<FetchAnswer>) => whole);
        return toFetchResponse({ ...answer.value, payload: await readWhole(channel, answer, limits().large) });
      }, keepBody);
    },
  };
}

/** A request made with `fetch`, as its receiver would decode it. */
export interface RecordedFetch {
  method: string;
  url: string;
  headers: HeaderRecord;
  body: AnyBody;
}

export interface TestFetchOptions {
  /** Answers `fetch` and the global one with a response, a `Response` or a plain value. Without it, every host is denied. */
  fetch?: (request: RecordedFetch) => unknown;
}

export function fake({ fetch }: TestFetchOptions): Fake<{ readonly fetches: RecordedFetch[] }> {
  const fetches: RecordedFetch[] = [];
  async function answer({
    value: { method, url, headers },
    body,
  }: Message<FetchQuestion>): Promise<Answer<FetchAnswer>> {
    const decoded = decodeBodyLeniently(body, findHeader(headers, "content-type"));
    const request = { method, url, headers: groupPairs(headers), body: decoded };
    fetches.push(request);
    if (!fetch) return { code: "HTTP-request-denied", detail: "The test was given no `fetch`" };
    const { payload, ...head } = encodeResponse(await collect(toResponse(await fetch(request))));
    return { value: { ...head, maxBytes: Number.POSITIVE_INFINITY }, body: payload };
  }
  return { answer, members: { fetches } };
}
