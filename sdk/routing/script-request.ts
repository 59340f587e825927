import { type AnyBody, decodeBody, type Payload } from "../http/body.ts";
import type { Caller, User } from "../http/caller.ts";
import type { RequestHead } from "../http/wire.ts";
import { localBody, type ParsedHead, parseHead, type Query, type RequestBody, RequestReader } from "./request.ts";

/** A script's `req`. Its members are plain data, which can be spread or sent back. */
export interface ScriptRequest<Body = AnyBody, ParsedQuery = Query>
  extends Caller,
    Pick<RequestReader, keyof RequestReader> {
  method: string;
  /** What follows the script's name in the URL, without the query. */
  path: string;
  /** Names are in lower case, and a repeated header's values are joined. */
  headers: Record<string, string>;
  /** A repeated name gives an array. */
  query: ParsedQuery;
  /** Parsed JSON, a record for a form, a string for text, a `Uint8Array` otherwise, and null when empty. */
  body: Body;
}

export class RequestFields extends RequestReader implements ScriptRequest {
  declare method: string;
  declare path: string;
  declare headers: Record<string, string>;
  declare query: Query;
  declare body: AnyBody;
  declare requestId: string;
  declare clientIp: string;
  declare user: User | null;
  declare tenant: string | null;

  constructor(head: ParsedHead, body: RequestBody, decoded: unknown) {
    super(head, body);
    this.method = head.method;
    this.path = head.path;
    this.headers = head.headers;
    this.query = head.query;
    this.body = decoded;
    this.requestId = head.requestId;
    this.clientIp = head.clientIp;
    this.user = head.user;
    this.tenant = head.tenant;
  }
}
// Libraries and assertions know plain data by this.
RequestFields.prototype.constructor = Object;

/** Throws `MalformedBody` for a request that the gateway would refuse. */
export function localScriptRequest(raw: RequestHead, payload: Payload, caller: Caller): ScriptRequest {
  const head = parseHead(raw, caller);
  return new RequestFields(head, localBody(payload), decodeBody(payload, head.headers["content-type"]));
}

/** A copy with other values for some members, such as those that the script's schemas gave. */
export function amend(req: ScriptRequest, members: object): ScriptRequest {
  const source = RequestReader.sourceOf(req);
  return Object.assign(source ? new RequestFields(...source, null) : {}, req, members);
}
