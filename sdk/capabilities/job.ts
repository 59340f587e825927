/** The job that a guest is running: the event that began it, its request's headers and body, and how it ends. */
import { BODY_TOO_COSTLY, notJson, toBytes } from "../http/body.ts";
import type { User } from "../http/caller.ts";
import type { PackedHeaders } from "../http/headers.ts";
import { guard } from "../http/outcome.ts";
import { readJson } from "../http/parsers.ts";
import type { JsonShape } from "../http/unread.ts";
import type { ParsedRequest, Query, RequestBody, RequestHeaders } from "../routing/parsed-request.ts";
import type { Channel, Message } from "../runtime/channel.ts";
import { isExhaustion } from "../runtime/eventually.ts";
import type { ConnectionEvent } from "./sockets.ts";

/** The parts that only some requests have. */
export interface EventExtras {
  user?: User;
  tenant?: string;
  params?: Record<string, string>;
  search?: string;
  /** The fields, or else what is wrong with them. */
  query?: Query | string;
  body?: RequestBody;
  /** For a guest that may read them after its job has ended. Others ask for them. */
  headers?: RequestHeaders;
  isRun?: true;
  socket?: ConnectionEvent;
}

/** What the host starts a guest with. To null, it responds with what it declares about itself. */
export type GuestEvent =
  [method: string, path: string, requestId: string, clientIp: string, timestamp: number, extras?: EventExtras] | null;

export type JobQuestion =
  /** The response, whose body is the message's. */
  | [status: number, headers: PackedHeaders]
  /** The same, after which the job goes on until "end". With `stream`, the body follows through the capability `streams`. */
  | [verb: "respond", status: number, headers: PackedHeaders, stream?: number]
  | "end"
  /** It has work that is to be finished even if its caller goes. */
  | "goesOn"
  /** The guest no longer wants an answer. */
  | [verb: "withdraw", question: number]
  /** `question` is the one whose fault went uncaught, if that is what happened. */
  | [verb: "fail", cause: string, question?: number]
  /** Asked for the guest by its driver. A body that is small and sound comes along. */
  | "event"
  | "headers"
  /** The request's URL, in which the path starts after the guest's name. */
  | "url"
  /** The body as it was sent, whole or in part. */
  | "bytes"
  | [verb: "part", start: number, length: number]
  /** The body without its `Content-Encoding`: as bytes, and as text where that is plain. */
  | "content"
  | "payload"
  /** The body's `JsonShape`, if it has one. The answer's body says what is wrong with malformed JSON. */
  | "shape"
  /** The same, but ends the job with a 4xx if the body is too large to parse, or is malformed JSON. */
  | "checked"
  /** The SDK begins to parse or validate the body, and has done so. */
  | "reading"
  | "read";

export type BlankRequest = ParsedRequest & Pick<EventExtras, "headers">;

/** A request to fill in from an event. It is made ahead, so that it is part of the snapshot and costs a job nothing. */
export function blankRequest(channel: Channel): BlankRequest {
  let headers: Record<string, string> | undefined;
  function readHeaders(): Record<string, string> {
    [headers, source.grouped] = source.headers ?? (channel.now("job", "headers") as Message<RequestHeaders>).value;
    return headers;
  }
  const fields = {
    method: "",
    path: "",
    get headers() {
      return headers ?? readHeaders();
    },
    set headers(given) {
      headers = given;
    },
    query: {},
    body: null,
    requestId: "",
    clientIp: "",
    user: null,
    tenant: null,
  };
  const absent = { search: undefined, headers: undefined, grouped: undefined, body: undefined };
  const source: BlankRequest = { fields, ...absent, hasReadHeaders: () => !!headers };
  return source;
}

export function parseBody(text: string): unknown {
  const read = readJson(text);
  return typeof read === "string" ? guard(false, 400, notJson(read).message) : read.value;
}

/** For a body that stays with the host until the guest reads it. */
export function bodyReader(
  channel: Channel,
): Pick<RequestBody, "read" | "readPart" | "readShape" | "parse" | "whileReading"> {
  const { job } = channel;
  function ask(question: JobQuestion): Message<JsonShape | null> {
    if (job !== channel.job) throw new Error("The body of a request that has ended cannot be read");
    return channel.now("job", question) as Message<JsonShape | null>;
  }
  function readShape(): JsonShape | null {
    const { value, body: fault } = ask("shape");
    if (fault) throw notJson(fault as string);
    return value;
  }
  let isReading = false;
  function whileReading<Value>(work: () => Value): Value {
    if (isReading || job !== channel.job) return work();
    isReading = true;
    ask("reading");
    try {
      return work();
    } catch (thrown) {
      // A schema that recurses for ever ends here too, and its author needs to hear of it.
      if (isExhaustion(thrown)) console.warn(`${BODY_TOO_COSTLY}:`, thrown);
      guard(!isExhaustion(thrown), 413, BODY_TOO_COSTLY);
      throw thrown;
    } finally {
      isReading = false;
      ask("read");
    }
  }
  const readPart = (start: number, length: number): Uint8Array => toBytes(ask(["part", start, length]).body);
  return { read: (as) => ask(as).body, readPart, readShape, parse: parseBody, whileReading };
}

/** False if the host has refused the request for such a body. */
export function checkBody(channel: Channel, body: RequestBody): boolean {
  const answer = channel.now<JsonShape | null>("job", "checked" satisfies JobQuestion);
  if ("value" in answer) body.shape = answer.value;
  return "value" in answer;
}

/** A guest's response to `describe` has this header if it can read a request's body as that arrives. */
export const STREAMS_HEADER = "x-mik-streams";
