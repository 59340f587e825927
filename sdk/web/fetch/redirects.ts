/**
 * The requests that one `fetch` makes. Each hop is a question of its own, so the host checks each against `http_allowed`.
 * The test host runs this too, beside Node's classes.
 */
import { FETCH_PORT, type FetchAnswer, type FetchQuestion } from "../../capabilities/fetch.ts";
import type { JobQuestion } from "../../capabilities/job.ts";
import { type Chunks, closeStream, newStream, type Signal, sendBody } from "../../capabilities/streams.ts";
import type { Payload } from "../../http/body.ts";
import { findHeader, type HeaderList } from "../../http/headers.ts";
import type { Channel, Message } from "../../runtime/channel.ts";

export interface OutboundRequest {
  method: string;
  url: string;
  headers: HeaderList;
  body: Payload | Chunks;
  signal: Signal | undefined;
}

export interface LastHop {
  answer: Message<FetchAnswer>;
  /** Of the last hop. */
  url: string;
  redirected: boolean;
}

export const REDIRECT_STATUSES = [301, 302, 303, 307, 308];
export const BODILESS_STATUSES = [204, 205, 304];

const MAX_REDIRECTS = 20;
const CREDENTIALS = ["authorization", "proxy-authorization", "cookie"];
const ABOUT_THE_BODY = ["content-encoding", "content-language", "content-location", "content-type", "content-length"];

function failure(cause: unknown): TypeError {
  return new TypeError(`fetch failed: ${cause instanceof Error ? cause.message : cause}`, { cause });
}

function isStreamed(body: OutboundRequest["body"]): body is Chunks {
  return typeof body === "object" && !(body instanceof Uint8Array);
}

/** Text is not compressed, though its headers may come from a request that was. */
function isCompression([name, value]: [string, string]): boolean {
  return name === "content-encoding" && /gzip|deflate|br/i.test(value);
}

function withDefaults(headers: HeaderList): HeaderList {
  // A range of a compressed body could not be decompressed.
  const codings = findHeader(headers, "range") === undefined ? "gzip, deflate, br" : "identity";
  const defaults: HeaderList = [
    ["accept", "*/*"],
    ["accept-encoding", codings],
    ["user-agent", "mik"],
  ];
  return headers.concat(defaults.filter(([name]) => findHeader(headers, name) === undefined));
}

function send(
  channel: Channel,
  { method, url, headers, body, signal }: OutboundRequest,
): Promise<Message<FetchAnswer>> {
  return new Promise((resolve, reject) => {
    if (signal?.aborted) throw signal.reason;
    const stream = isStreamed(body) ? newStream() : undefined;
    const sent = typeof body === "string" && body !== "" ? headers.filter((header) => !isCompression(header)) : headers;
    const value: FetchQuestion = { method, url, headers: withDefaults(sent), decompresses: "all", stream };
    const encode = (): Message => ({ value, body: isStreamed(body) ? "" : body });
    const answering = channel.ask(FETCH_PORT, encode, (answer: Message<FetchAnswer>) => answer);
    const question = channel.lastQuestion;
    function stop(reason: unknown): void {
      reject(reason);
      channel.now("job", ["withdraw", question] satisfies JobQuestion);
      channel.deliver(question, new Error());
    }
    const abort = (): void => stop(signal?.reason);
    signal?.addEventListener("abort", abort);
    answering
      .then(resolve, (thrown) => reject(failure(thrown)))
      .then(() => signal?.removeEventListener("abort", abort));
    if (stream !== undefined) sendBody(channel, stream, body as Chunks).catch((thrown) => stop(failure(thrown)));
  });
}

/** The request that follows a redirect, as the Fetch standard makes it. */
function redirect(request: OutboundRequest, status: number, location: string): OutboundRequest {
  // A header's value has one character for each byte.
  const escaped = location.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
  if (!URL.canParse(escaped, request.url)) throw failure("a redirect's location is not a URL");
  const target = new URL(escaped, request.url);
  const { method } = request;
  if (status !== 303 && isStreamed(request.body))
    throw failure("a body that is a stream cannot be sent again after a redirect");
  const becomesGet = status === 303 ? method !== "GET" && method !== "HEAD" : status < 303 && method === "POST";
  const dropped = [
    ...(becomesGet ? ABOUT_THE_BODY : []),
    ...(target.origin === new URL(request.url).origin ? [] : CREDENTIALS),
  ];
  const headers = request.headers.filter(([name]) => !dropped.includes(name));
  return { ...request, url: target.href, headers, ...(becomesGet && { method: "GET", body: "" }) };
}

export async function followRedirects(channel: Channel, first: OutboundRequest, mode: string): Promise<LastHop> {
  for (let request = first, count = 0; ; count++) {
    const answer = await send(channel, request);
    const { status, headers } = answer.value;
    const location = findHeader(headers, "location");
    const isRedirect =
      REDIRECT_STATUSES.includes(status) && (mode === "error" || (mode === "follow" && location !== undefined));
    if (!isRedirect) return { answer, url: request.url.replace(/#.*/, ""), redirected: count > 0 };
    if (answer.stream !== undefined) closeStream(channel, answer.stream);
    if (mode === "error") throw failure('the server redirects, and redirect is "error"');
    if (count === MAX_REDIRECTS) throw failure(`there were more than ${MAX_REDIRECTS} redirects`);
    request = redirect(request, status, location as string);
  }
}
