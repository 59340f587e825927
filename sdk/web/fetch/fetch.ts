import { hostBody } from "../../capabilities/streams.ts";
import { toBytes } from "../../http/body.ts";
import { statusPhrase } from "../../http/status.ts";
import { atob, btoa } from "../base64.ts";
import { channel } from "../host.ts";
import { subtle } from "../subtle.ts";
import type { URL } from "../url.ts";
import { Connections } from "./connections.ts";
import { Content, isPayload, readWhole, toStream } from "./content.ts";
import { listOf } from "./headers.ts";
import { BODILESS_STATUSES, followRedirects, type OutboundRequest } from "./redirects.ts";
import { Request, type RequestInfo, type RequestInit, stateOf } from "./request.ts";
import { type Response, responseOf } from "./response.ts";

let connectionsOfJob: (() => Connections) | undefined;

function fromDataUrl(url: string): Response {
  const [, type = "", isBase64, data] = /^data:\s*([^,]*?)\s*(;\s*base64\s*)?,([^#]*)/i.exec(url) ?? [];
  const failure = new TypeError("fetch failed: the data URL is malformed");
  if (data === undefined) throw failure;
  let latin1 = data.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
  try {
    if (isBase64) latin1 = atob(latin1);
  } catch {
    throw failure;
  }
  const content = new Content(Uint8Array.from(latin1, (character) => character.charCodeAt(0)));
  const contentType = type.startsWith(";") ? `text/plain${type}` : type || "text/plain;charset=US-ASCII";
  return responseOf({
    content,
    status: 200,
    statusText: "OK",
    headers: [["content-type", contentType]],
    type: "basic",
    url,
  });
}

/** Subresource Integrity: one of the digests of the strongest kind that is listed must match. */
async function checkIntegrity(content: Content | null, integrity: string): Promise<Content> {
  const bytes = toBytes(content ? await readWhole(content.take()) : "");
  const listed = [...integrity.matchAll(/(?:^|\s)sha(256|384|512)-([\w+/-]+)/gi)];
  const bits = Math.max(...listed.map((match) => Number(match[1])));
  if (listed.length === 0) return new Content(bytes);
  const digest = new Uint8Array(await subtle.digest(`SHA-${bits}`, bytes));
  const actual = btoa(String.fromCharCode(...digest)).replace(/=+$/, "");
  if (listed.some((match) => match[2]?.replaceAll("-", "+").replaceAll("_", "/") === actual)) return new Content(bytes);
  throw new TypeError("fetch failed: the response does not match its integrity");
}

/** Rejects with a `TypeError` whose `cause` is a `FetchError`, or with the signal's reason. */
export async function fetch(input: RequestInfo | URL, init?: RequestInit): Promise<Response> {
  const request = new Request(input, init);
  const { method, url, content: sent, options, signal } = stateOf(request);
  signal?.throwIfAborted();
  if (url.startsWith("data:")) return fromDataUrl(url);

  const source = sent?.take() ?? "";
  // What the host has whole is sent whole, so that it has a length and can follow a redirect.
  const isWhole = !isPayload(source) && "maxBytes" in source && !source.takeStream;
  const body = isPayload(source) ? source : isWhole ? await readWhole(source) : toStream(source);
  const outbound: OutboundRequest = { method, url, headers: listOf(request.headers), body, signal };
  connectionsOfJob ??= channel.perJob(() => new Connections());
  const connections = connectionsOfJob();
  const leave = await connections.enter();
  const { answer, ...hop } = await followRedirects(channel, outbound, options.redirect).catch((thrown) => {
    leave();
    throw thrown;
  });
  const { status, headers, maxBytes } = answer.value;
  const arriving =
    answer.stream !== undefined && connections.track(hostBody(channel, answer.stream, maxBytes, signal), leave);
  if (arriving) signal?.addEventListener("abort", leave);
  else leave();
  let content: Content | null = new Content(arriving || answer.body);
  if (method === "HEAD" || BODILESS_STATUSES.includes(status)) {
    if (arriving) arriving.close();
    content = null;
  }
  if (options.integrity) content = await checkIntegrity(content, options.integrity);
  return responseOf({
    ...hop,
    content,
    status,
    statusText: statusPhrase(status),
    headers,
    type: "basic",
    isImmutable: true,
  });
}
