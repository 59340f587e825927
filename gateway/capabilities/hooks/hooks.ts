import { hookNotFound } from "../../../sdk/capabilities/hooks.ts";
import type { Config } from "../../config/index.ts";
import { type Fault, isFault, statusOf } from "../../core/fault.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import type { IssuedPermit } from "../../invoke/permits.ts";
import { type CallContext, hookSpanName, type Owners, type Target, type Version } from "../../invoke/target.ts";
import type { PromotedCall } from "../../sandbox/pool/job.ts";
import { StoreError } from "../../store/index.ts";
import type { Telemetry } from "../../telemetry/index.ts";
import type { Span } from "../../telemetry/span.ts";
import { readResponse } from "../call/handler.ts";
import { Contract } from "./contract.ts";
import { type HookAnswer, jsonContent, toRequest } from "./messages.ts";
import { callTenant, type TenantOutcome } from "./tenant-call.ts";

export interface HookParts {
  config: Config;
  telemetry: Telemetry;
  owners: Owners;
  /** One of the platform's. */
  findScript(name: string): Target | undefined;
  invoker(): Invoker;
}

export interface HookCall {
  name: string;
  tenant: string | null;
  /** JSON, or empty. */
  input: Uint8Array;
  /** Decides between a tenant's live version and its canary. */
  callerKey: string;
  /** Set if the caller's thread has checked the input, and has begun the tenant's script. */
  promoted?: PromotedCall;
  /** Takes the place of the tenant's script. If it fails, so does the call. */
  draft?: Target;
}

/** A call whose hook exists. Its context has the hook's own span. */
interface Attempt extends HookCall {
  script: Target;
  context: CallContext & { span: Span };
}

const PASSED_ON = new Set(["TIMEOUT", "CIRCUIT_OPEN", "RATE_LIMITED"]);

/** The contract under which a promoted call was permitted. */
function contractOf(promoted: PromotedCall | undefined): Contract | undefined {
  return (promoted?.held as IssuedPermit | undefined)?.contract as Contract | undefined;
}

/** Calls hooks: a tenant's script between two checks of the platform's contract, or else the platform's own script. */
export class Hooks {
  readonly #parts: HookParts;
  readonly #contracts = new WeakMap<Version, Contract | Promise<Contract | Fault>>();

  constructor(parts: HookParts) {
    this.#parts = parts;
  }

  /** A fault has one of the codes of `host.call`. Without a span in `context`, the call begins a trace of its tenant's. */
  async call(call: HookCall, context: CallContext): Promise<HookAnswer | Fault> {
    const { config, telemetry, findScript } = this.#parts;
    const { name, tenant, promoted } = call;
    const label = hookSpanName(name, tenant);
    const span =
      context.span?.child("hook", label, promoted && { startedAt: promoted.startedAt }) ??
      telemetry.begin(context.caller.requestId, "hook", label);
    span.owner = tenant;
    const script = contractOf(promoted)?.script ?? (name in config.hooks ? findScript(name) : undefined);
    const answer: HookAnswer | Fault = script
      ? await this.#answer({ ...call, script, context: { ...context, span } })
      : hookNotFound(name);
    if (isFault(answer)) span.end(statusOf(answer), answer.code);
    else span.end(answer.status, span.code);
    if (!context.span) {
      span.trace.tenant = tenant;
      telemetry.recent.add(span.trace);
    }
    return answer;
  }

  async #answer(attempt: Attempt): Promise<HookAnswer | Fault> {
    const { name, script, input, draft, context } = attempt;
    const { config, invoker } = this.#parts;
    const tried = await this.#askTenant(attempt);
    if (tried?.kind === "answered") return { ...tried.response, source: "tenant" };
    if (tried?.kind === "failed") {
      if (draft || context.cancellation.cancelled) return asCallFault(tried.fault);
      const fallsBack = config.hooks[name]?.on_error === "default";
      report(tried, attempt, fallsBack);
      if (!fallsBack) return asCallFault(tried.fault);
    }
    const outcome =
      tried?.kind === "refused" ? tried.outcome : await invoker().call(script, toRequest(jsonContent(input)), context);
    const response = await readResponse(outcome, "/", context, config.maxBodyBytes, context.deadline);
    return isFault(response) ? response : { ...response, source: "default" };
  }

  /**
   * Calls the tenant's script, if it has one. A promoted call must reach the pool in this turn, so it awaits nothing.
   */
  async #askTenant({
    name,
    tenant,
    input,
    callerKey,
    promoted,
    draft,
    script,
    context,
  }: Attempt): Promise<TenantOutcome | undefined> {
    let target = (promoted?.held as IssuedPermit | undefined)?.target ?? draft;
    try {
      const finding = target || tenant === null ? undefined : this.#parts.owners.find(tenant);
      target ??= (finding instanceof Promise ? await finding : finding)?.findHook(name, callerKey);
      if (!target) return undefined;
      const reading = contractOf(promoted) ?? this.#currentContract(script);
      const contract = reading instanceof Promise ? await reading : reading;
      if (isFault(contract)) return { kind: "refused", outcome: contract };
      return await callTenant({ target, contract, input, promoted }, context, this.#parts);
    } catch (thrown) {
      if (!(thrown instanceof StoreError)) throw thrown;
      return { kind: "failed", fault: thrown.fault, owner: target?.owner };
    }
  }

  #currentContract(script: Target): Contract | Fault | Promise<Contract | Fault> {
    const version = script.open();
    if (version instanceof Promise)
      return version.then((opened) => (isFault(opened) ? opened : this.#currentContract(script)));
    if (isFault(version)) return version;
    const known = this.#contracts.get(version);
    if (known) return known;
    const reading = Contract.read(script, version, this.#parts.invoker()).then((contract) => {
      if (isFault(contract)) this.#contracts.delete(version);
      else this.#contracts.set(version, contract);
      return contract;
    });
    this.#contracts.set(version, reading);
    return reading;
  }
}

/** Tells the tenant's log and the waterfall. The cause of a failure of the script's own is in both already. */
function report(
  { fault, owner }: TenantOutcome & { kind: "failed" },
  { name, context }: Attempt,
  fallsBack: boolean,
): void {
  const code = fallsBack ? "HOOK_FALLBACK" : "HOOK_FAILED";
  const outcome = fallsBack ? "The default answered in place of the tenant's script (a fallback)" : "The hook failed";
  const line = { level: fallsBack ? "warn" : "error", message: `${outcome}. ${fault.detail}` } as const;
  owner?.hear({ ...line, code, script: name, requestId: context.caller.requestId });
  context.span.note(line);
  context.span.code = code;
}

function asCallFault({ code, detail, status, retryAfterSecs }: Fault): Fault {
  const described = `The tenant's hook failed. ${detail}`;
  return PASSED_ON.has(code)
    ? { code, detail: described, status, retryAfterSecs }
    : { code: "HANDLER_ERROR", detail: described };
}
