import type { HookReply } from "../../../sdk/capabilities/hooks.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { now } from "../../core/clock.ts";
import { isFault } from "../../core/fault.ts";
import type { GuestResponse } from "../../core/http.ts";
import { checkResponse } from "../../invoke/response.ts";
import { hookCallName } from "../../invoke/target.ts";
import type { Answer } from "../../sandbox/protocol.ts";
import { type CallPlan, findPermit } from "../../sandbox/thread/direct-call.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import { capability as call, packReply } from "../call/index.ts";
import { bytes, fieldsOf, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import {
  contentOf,
  type HookAnswer,
  hookCaller,
  inputTooLarge,
  jsonContent,
  passPlainly,
  toAnswer,
  toRequest,
  toTenantResponse,
} from "./messages.ts";

export interface CheckedHook {
  name: string;
  tenant: string | null;
  /** Which of the job's calls it is. A hook counts as one. */
  count: number;
}

/** Longer than any hook's name or tenant's id, so one that is cut to this matches none. */
const MAX_NAME_CHARS = 100;

/** Undefined unless the hook has a permit, and the input surely fits. An answer that may not fit goes to the HTTP thread. */
function planDirectCall({ name, tenant, count }: CheckedHook, input: Uint8Array, job: ThreadJob): CallPlan | undefined {
  if (tenant === null || !job.permits) return undefined;
  const permit = findPermit(job, hookCallName(name, tenant), count);
  if (!permit?.hook || now() >= (permit.hook.freshUntil[0] as number)) return undefined;
  const { contract } = permit.hook;
  const checked = passPlainly(contract.body, jsonContent(input));
  function accept(given: GuestResponse<Uint8Array>): Answer | undefined {
    const response = checkResponse(given, "script");
    if (isFault(response) || response.status >= 300 || given.body.length > job.guest.maxJsonBytes) return undefined;
    const content = passPlainly(contract.response, contentOf({ ...response, body: given.body }));
    return content && toAnswer({ ...toTenantResponse(response, content), source: "tenant" });
  }
  const caller = hookCaller(job.caller, tenant);
  return (
    checked && { permit, request: toRequest(checked), timeoutMs: Number.POSITIVE_INFINITY, caller, toAnswer: accept }
  );
}

export const capability: Capability = {
  check({ value, body: payload }, job) {
    const fields = fieldsOf(value);
    const name = text(fields[0]).slice(0, MAX_NAME_CHARS);
    const tenant = optional(fields[1], text)?.slice(0, MAX_NAME_CHARS) ?? null;
    const [body, { maxJsonBytes }] = [bytes(payload), job.guest];
    if (body.length > maxJsonBytes) return inputTooLarge(maxJsonBytes);
    const checked: CheckedHook = { name, tenant, count: ++job.callsMade };
    return { value: checked, body, call: planDirectCall(checked, body, job) };
  },
  encode(answer: Message<Omit<HookAnswer, "body">, Uint8Array>) {
    const { value, body } = packReply(answer);
    return { value: [answer.value.source, ...value] satisfies HookReply, body };
  },
  uncaught: (fault) => (fault.code === "FORBIDDEN" ? undefined : call.uncaught?.(fault)),
  open: async (parts) => (await import("./handler.ts")).hookHandler(parts),
};
