/** A script's `req`: plain data, which can be spread or sent back, with the methods of a route's behind it. */
import { type AnyBody, decodeBody, type Payload } from "../http/body.ts";
import type { Caller } from "../http/caller.ts";
import type { RequestHead } from "../http/wire.ts";
import { localBody, type ParsedRequest, parseRequest, type Query, type RequestFields } from "./parsed-request.ts";
import { RequestReader, sources } from "./request.ts";

export interface ScriptRequest<Body = AnyBody, ParsedQuery = Query>
  extends RequestFields<Body, ParsedQuery>,
    Pick<RequestReader, keyof RequestReader> {
  params: Record<string, string>;
}

const METHODS = Object.create(RequestReader.prototype, {
  // Libraries and assertions know plain data by its constructor.
  constructor: { value: Object, writable: true },
  // For a request that came by no route.
  params: { value: Object.freeze({}), writable: true },
});

export function withMethods(fields: RequestFields, source: ParsedRequest | undefined): ScriptRequest {
  if (!source) return fields as ScriptRequest;
  sources.set(fields, source);
  return Object.setPrototypeOf(fields, METHODS);
}

/** Throws `MalformedBody` for a request that the gateway would have refused. */
export function localScriptRequest(head: RequestHead, payload: Payload, caller: Caller): ScriptRequest {
  const source = parseRequest(head, caller, localBody(payload));
  const { fields } = source;
  fields.body = decodeBody(payload, fields.headers["content-type"], true);
  return withMethods(fields, source);
}

/** A copy with other values for some members, such as those that the script's schemas gave. */
export function amend(req: ScriptRequest, members: object): ScriptRequest {
  // A request that a test wrote as a plain object has no source.
  return withMethods({ ...req, ...members }, sources.get(req));
}
