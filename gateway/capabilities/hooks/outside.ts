/** Hooks for callers that are not guests: a program that embeds the gateway, or a client of the management API. */
import { randomUUID } from "node:crypto";
import { CallError, type CallErrorCode } from "../../../sdk/capabilities/call.ts";
import { encodeHook, type HookOptions, type HookResult } from "../../../sdk/capabilities/hooks.ts";
import { decodeBodyLeniently } from "../../../sdk/http/body.ts";
import { findHeader, groupPairs } from "../../../sdk/http/headers.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { isFault } from "../../core/fault.ts";
import type { CallContext } from "../../invoke/target.ts";
import { MAX_NESTED_CALLS } from "../call/handler.ts";
import type { Hooks } from "./hooks.ts";
import { inputTooLarge } from "./messages.ts";

export interface OutsideHookOptions extends HookOptions {
  /** Calls with the same text reach the same side of a canary. By default, each call is a caller of its own. */
  caller?: string;
}

export function outsideContext(requestId: string, cancellation: Cancellation): CallContext {
  const caller = { requestId, clientIp: "", user: null, tenant: null };
  return { caller, cancellation, nesting: { depth: 1, budget: { calls: MAX_NESTED_CALLS } } };
}

/** `gateway.hook`, which answers and rejects as `host.hook` does. */
export async function callFromOutside(
  hooks: Hooks,
  maxJsonBytes: number,
  given: string,
  { caller, ...options }: OutsideHookOptions,
): Promise<HookResult> {
  const { value, body: json } = encodeHook(given, options);
  const [[name, tenant], input, requestId] = [value, Buffer.from(json), randomUUID()];
  const call = { name, tenant, input, callerKey: caller ?? requestId };
  const answer =
    input.length > maxJsonBytes
      ? inputTooLarge(maxJsonBytes)
      : await hooks.call(call, outsideContext(requestId, new Cancellation()));
  if (isFault(answer)) throw new CallError(answer.code as CallErrorCode, answer.detail);
  const { status, headers, body, source } = answer;
  return {
    status,
    headers: groupPairs(headers),
    body: decodeBodyLeniently(body, findHeader(headers, "content-type")),
    source,
  };
}
