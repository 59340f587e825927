/** A hook's request and answer, as both the HTTP thread and a script's own thread make and read them. */

import type { HookSource } from "../../../sdk/capabilities/hooks.ts";
import type { Caller } from "../../../sdk/http/caller.ts";
import { findHeader, type HeaderList } from "../../../sdk/http/headers.ts";
import { JSON_TYPE } from "../../../sdk/http/media.ts";
import { type Plain, surelyFits } from "../../../sdk/routing/schema/plain.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { asBuffer } from "../../core/bytes.ts";
import type { Fault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { actsOnOrigin, SANDBOX } from "../../core/origin.ts";
import type { RequestEvent } from "../../sandbox/protocol.ts";

/** The host parses no more than this by itself, since that time is charged to nobody. */
const MAX_PLAIN_BYTES = 16 * 1024;

/** An input or an answer. */
export interface Content {
  type: string | undefined;
  bytes: Uint8Array;
}

export interface HookAnswer extends GuestResponse<Uint8Array> {
  source: HookSource;
}

export function jsonContent(bytes: Uint8Array): Content {
  return { type: bytes.length > 0 ? JSON_TYPE : undefined, bytes };
}

export function contentOf({ headers, body }: GuestResponse<Uint8Array>): Content {
  return { type: findHeader(headers, "content-type"), bytes: body };
}

export function toRequest({ type, bytes }: Content, ...others: HeaderList): RequestEvent<Uint8Array> {
  const headers: HeaderList = [["host", "localhost"], ...others];
  if (type) headers.push(["content-type", type]);
  if (bytes.length > 0) headers.push(["content-length", String(bytes.length)]);
  return { type: "request", method: "POST", path: "/", headers, body: bytes };
}

/** A tenant's hook learns nothing of the user or the address that caused the call, and cannot act as that user. */
export function hookCaller({ requestId }: Caller, tenant: string): Caller {
  return { requestId, clientIp: "", user: null, tenant };
}

/** Gives the content back if it needs no check, or surely passes. It is written anew, so every reader finds the same in it. */
export function passPlainly(plain: Plain | undefined, content: Content): Content | undefined {
  if (plain === undefined) return content;
  if (content.type !== JSON_TYPE || content.bytes.length > MAX_PLAIN_BYTES) return undefined;
  try {
    const value = JSON.parse(asBuffer(content.bytes).toString());
    return surelyFits(plain, value) ? jsonContent(Buffer.from(JSON.stringify(value))) : undefined;
  } catch {
    return undefined;
  }
}

/** A tenant's response with `content` as its body, and with headers that are safe to pass on to a client. */
export function toTenantResponse(
  { status, headers: sent }: GuestResponse<unknown>,
  { type, bytes }: Content,
): GuestResponse<Uint8Array> {
  const isKept = ([name, value]: HeaderList[number]): boolean =>
    !/^(set-cookie|content-(type|length|encoding))$/.test(name) && !actsOnOrigin(name, value);
  const headers = sent.filter(isKept);
  if (type) headers.push(["content-type", type]);
  if (type !== JSON_TYPE && bytes.length > 0) headers.push(...SANDBOX);
  return { status, headers, body: bytes };
}

export function toAnswer({ body, ...value }: HookAnswer): Message<Omit<HookAnswer, "body">, Uint8Array> {
  return { value, body };
}

export function inputTooLarge(maxBytes: number): Fault {
  return { code: "PAYLOAD_TOO_LARGE", detail: `A hook's input may have ${maxBytes} bytes of JSON.` };
}
