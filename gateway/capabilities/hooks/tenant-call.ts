/** One call of a tenant's script as a hook, between the two checks of its contract. */
import { decodeBodyLeniently } from "../../../sdk/http/body.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { now } from "../../core/clock.ts";
import { type Fault, isFault, isOverload, PAST_DEADLINE } from "../../core/fault.ts";
import { collectBody, type GuestResponse, type HostBody } from "../../core/http.ts";
import type { AsHook, CallContext, Owner, Target } from "../../invoke/target.ts";
import type { Outcome, PromotedCall } from "../../sandbox/pool/job.ts";
import { MAX_NESTED_CALLS } from "../call/handler.ts";
import type { Contract, Mismatch } from "./contract.ts";
import type { HookParts } from "./hooks.ts";
import { contentOf, hookCaller, jsonContent, toRequest, toTenantResponse } from "./messages.ts";

/** The check of an answer has as long as the script had, and at least this, in case its own top level must run first. */
const MIN_CHECK_MS = 250;

export type TenantOutcome =
  | { kind: "answered"; response: GuestResponse<Uint8Array> }
  | { kind: "failed"; fault: Fault; owner: Owner | undefined }
  /** The platform's script has refused the input, or is at fault itself. The tenant's did not run. */
  | { kind: "refused"; outcome: Outcome };

export interface TenantCall {
  target: Target;
  contract: Contract;
  input: Uint8Array;
  promoted: PromotedCall | undefined;
}

function outsideContract(why: string, cause?: string): Fault {
  return { code: "SCRIPT_ERROR", detail: `The answer ${why}.`, cause };
}

function explain(refusal: Mismatch | Fault): string {
  if (isFault(refusal)) return `The check failed: ${refusal.detail}`;
  const { bytes, type } = contentOf(refusal.problem);
  return String(decodeBodyLeniently(bytes, type)?.detail);
}

/** The tenant's script gets nothing of the caller's that it could use up: it has its own cancellation, and its own budget of calls. */
function contextFor(owner: Owner, { caller, deadline, span, nesting, by }: CallContext): CallContext {
  // Where a tenant's code has led to the hook, a new budget for each would multiply without end.
  const own = nesting && !by?.owner ? { depth: nesting.depth, budget: { calls: MAX_NESTED_CALLS } } : nesting;
  const cancellation = new Cancellation();
  return { caller: hookCaller(caller, owner.id), cancellation, deadline, span, nesting: own, by, owner, inHook: true };
}

/** Gives the response as the caller may have it, or a fault for one that is outside the contract. */
async function judge(
  response: GuestResponse<HostBody>,
  deadline: number,
  { target, contract }: TenantCall,
  context: CallContext,
  maxBytes: number,
): Promise<Outcome> {
  const { status, body: sent } = response;
  const body = sent instanceof Uint8Array ? sent : await collectBody(sent, maxBytes);
  if (!(sent instanceof Uint8Array)) sent.destroy();
  if (body === "cut") return now() >= deadline ? PAST_DEADLINE : outsideContract("broke off");
  if (body === "too-large" || body.length > maxBytes) return outsideContract(`has more than ${maxBytes} bytes`);
  const content = contentOf({ ...response, body });
  if (status >= 400) return toTenantResponse(response, content);
  if (status >= 300) return outsideContract(`has the status ${status}`);

  const checkBy = Math.min(
    now() + Math.max(target.settings.timeoutMs, MIN_CHECK_MS),
    context.deadline ?? Number.POSITIVE_INFINITY,
  );
  const checked = await contract.check("response", content, { ...context, deadline: checkBy });
  if ("bytes" in checked) return toTenantResponse(response, checked);
  if (isFault(checked) && (isOverload(checked) || checked.code === "CANCELLED")) return checked;
  return outsideContract("does not fit the hook's contract", explain(checked));
}

/** A promoted call reaches the invoker in this same turn of the event loop, as its pool requires. */
export async function callTenant(call: TenantCall, outer: CallContext, parts: HookParts): Promise<TenantOutcome> {
  const { target, contract, input, promoted } = call;
  const owner = target.owner as Owner;
  const context = contextFor(owner, outer);
  const failed = (fault: Fault): TenantOutcome => ({ kind: "failed", fault, owner });
  const cancel = (): void => context.cancellation.cancel();
  outer.cancellation.on(cancel);
  owner.inFlight.add(context.cancellation);
  try {
    const checking = promoted ? jsonContent(input) : contract.check("body", jsonContent(input), context);
    const checked = checking instanceof Promise ? await checking : checking;
    if (isFault(checked))
      return isOverload(checked) || owner.deleted ? failed(checked) : { kind: "refused", outcome: checked };
    if ("problem" in checked) return { kind: "refused", outcome: checked.problem };

    const asHook: AsHook = {
      contract,
      freshUntil: parts.owners.freshUntil,
      judge: (response, deadline) => judge(response, deadline, call, context, parts.config.maxJsonBytes),
    };
    const [invoker, request, judged] = [parts.invoker(), toRequest(checked), { ...context, asHook }];
    const outcome = await (promoted ? invoker.adopt(promoted, request, judged) : invoker.call(target, request, judged));
    if (isFault(outcome)) return failed(outcome);
    if (outcome.status >= 500) return failed(outsideContract(`has the status ${outcome.status}`));
    // `judge` has read the body to its end.
    return { kind: "answered", response: outcome as GuestResponse<Uint8Array> };
  } finally {
    outer.cancellation.off(cancel);
    owner.inFlight.delete(context.cancellation);
  }
}
