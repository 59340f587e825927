import { parseForm } from "../http/body.ts";
import type { Caller } from "../http/caller.ts";
import { type HeaderList, setOwn } from "../http/headers.ts";
import type { RequestHead } from "../runtime/bridge.ts";
import type { ScriptRequest } from "../runtime/types.ts";

/** One string for each name: repeated values are joined as HTTP prescribes. */
export function joinHeaders(headers: HeaderList): Record<string, string> {
  const record: Record<string, string> = {};
  for (const [name, value] of headers) {
    if (Object.hasOwn(record, name)) record[name] += (name === "cookie" ? "; " : ", ") + value;
    else setOwn(record, name, value);
  }
  return record;
}

/** A script's `req`, but with its body still to be decoded. */
export function toScriptRequest(head: RequestHead, caller: Caller): ScriptRequest {
  const queryAt = head.path.indexOf("?");
  return {
    method: head.method,
    path: queryAt < 0 ? head.path : head.path.slice(0, queryAt),
    headers: joinHeaders(head.headers),
    query: queryAt < 0 ? {} : parseForm(head.path.slice(queryAt + 1)),
    body: null,
    requestId: caller.requestId,
    clientIp: caller.clientIp,
    user: caller.user,
    tenant: caller.tenant,
  };
}
