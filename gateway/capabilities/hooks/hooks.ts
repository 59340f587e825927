import { hookNotFound } from "../../../sdk/capabilities/hooks.ts";
import { decodeBodyLeniently } from "../../../sdk/http/body.ts";
import type { Config } from "../../config/index.ts";
import { Cancellation } from "../../core/cancellation.ts";
import { type Fault, isFault, isOverload, statusOf } from "../../core/fault.ts";
import { collectBody, type GuestResponse, type HostBody } from "../../core/http.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import type { Grant } from "../../invoke/permits.ts";
import {
  type CallContext,
  hookSpanName,
  type Owner,
  type Owners,
  type Target,
  type Version,
} from "../../invoke/target.ts";
import type { Begun, Outcome } from "../../sandbox/pool/job.ts";
import { StoreError } from "../../store/index.ts";
import type { Telemetry } from "../../telemetry/index.ts";
import type { Span } from "../../telemetry/span.ts";
import { readResponse } from "../call/handler.ts";
import { Contract } from "./contract.ts";
import {
  type Content,
  contentOf,
  type HookAnswer,
  hookCaller,
  jsonContent,
  toRequest,
  toTenantAnswer,
} from "./messages.ts";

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
  begun?: Begun;
  /** Takes the place of the tenant's script. If it fails, so does the call. */
  draft?: Target;
}

/** A call whose hook exists. Its context has the hook's own span. */
interface Attempt extends HookCall {
  script: Target;
  context: CallContext & { span: Span };
}

/** The tenant's script gave no answer that can be used. */
interface Failure {
  failure: Fault;
  owner: Owner | undefined;
}

const PASSED_ON = new Set(["TIMEOUT", "CIRCUIT_OPEN", "RATE_LIMITED"]);

/** The one under which a call that has begun was permitted. */
function contractOf(begun: Begun | undefined): Contract | undefined {
  return (begun?.held as Grant | undefined)?.terms?.contract as Contract | undefined;
}

function outsideContract(why: string, cause?: string): Fault {
  return { code: "SCRIPT_ERROR", detail: `The answer ${why}.`, cause };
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
    const { name, tenant, begun } = call;
    const label = hookSpanName(name, tenant);
    const span =
      context.span?.child("hook", label, begun && { startedAt: begun.startedAt }) ??
      telemetry.begin(context.caller.requestId, "hook", label);
    span.owner = tenant;
    const script = contractOf(begun)?.script ?? (name in config.hooks ? findScript(name) : undefined);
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
    const answer = await this.#askTenant(attempt);
    if (answer && !("failure" in answer)) return answer;
    if (answer) {
      const fallsBack = !draft && config.hooks[name]?.on_error === "default" && !context.cancellation.cancelled;
      if (!draft && !context.cancellation.cancelled) report(answer, attempt, fallsBack);
      if (!fallsBack) return asCallFault(answer.failure);
    }
    const outcome = await invoker().call(script, toRequest(jsonContent(input)), context);
    return this.#fromDefault(outcome, attempt);
  }

  async #fromDefault(outcome: Outcome, { context }: Attempt): Promise<HookAnswer | Fault> {
    const response = await readResponse(outcome, "/", context, this.#parts.config.maxBodyBytes, context.deadline);
    return isFault(response) ? response : { ...response, source: "default" };
  }

  /** Undefined if the tenant has no such script. An input that is refused gets the platform's answer. */
  async #askTenant(attempt: Attempt): Promise<HookAnswer | Fault | Failure | undefined> {
    const { name, tenant, callerKey, begun, draft } = attempt;
    let target = (begun?.held as Grant | undefined)?.target ?? draft;
    try {
      // A call that has begun must reach the invoker in this turn, so nothing is awaited that need not be.
      const finding = target || tenant === null ? undefined : this.#parts.owners.find(tenant);
      target ??= (finding instanceof Promise ? await finding : finding)?.findHook(name, callerKey);
      if (!target) return undefined;
      const reading = contractOf(begun) ?? this.#currentContract(attempt.script);
      const contract = reading instanceof Promise ? await reading : reading;
      return isFault(contract)
        ? await this.#fromDefault(contract, attempt)
        : await this.#run(target, contract, attempt);
    } catch (thrown) {
      if (!(thrown instanceof StoreError)) throw thrown;
      return { failure: thrown.fault, owner: target?.owner };
    }
  }

  async #run(target: Target, contract: Contract, attempt: Attempt): Promise<HookAnswer | Fault | Failure> {
    const { input, begun, context: outer } = attempt;
    const { invoker, owners } = this.#parts;
    const owner = target.owner as Owner;
    // The tenant's deletion stops its script, and not the caller.
    const cancellation = new Cancellation();
    const cancel = (): void => cancellation.cancel();
    const { deadline, span, nesting, by } = outer;
    const context = {
      caller: hookCaller(outer.caller, owner.id),
      cancellation,
      deadline,
      span,
      nesting,
      by,
      owner,
      isHook: true,
    };
    outer.cancellation.on(cancel);
    owner.inFlight.add(cancellation);
    try {
      const checking = begun ? jsonContent(input) : contract.check("body", jsonContent(input), context);
      const checked = checking instanceof Promise ? await checking : checking;
      if (isFault(checked) && (isOverload(checked) || owner.deleted)) return { failure: checked, owner };
      if (!("bytes" in checked)) return await this.#fromDefault(isFault(checked) ? checked : checked.problem, attempt);

      const judge: CallContext["judge"] = (response) => this.#judge(response, contract, context);
      const judged = { ...context, judge, terms: { contract, freshUntil: owners.freshUntil } };
      const request = toRequest(checked);
      const outcome = await (begun ? invoker().adopt(begun, request, judged) : invoker().call(target, request, judged));
      if (isFault(outcome)) return { failure: outcome, owner };
      if (outcome.status < 500) return outcome as HookAnswer;
      return { failure: outsideContract(`has the status ${outcome.status}`), owner };
    } finally {
      outer.cancellation.off(cancel);
      owner.inFlight.delete(cancellation);
    }
  }

  /** Makes a `HookAnswer` of a tenant's response, or a fault of one that is outside the contract. */
  async #judge(response: GuestResponse<HostBody>, contract: Contract, context: CallContext): Promise<Outcome> {
    const { maxJsonBytes } = this.#parts.config;
    const { status, body: sent } = response;
    const body = sent instanceof Uint8Array ? sent : await collectBody(sent, maxJsonBytes);
    if (!(sent instanceof Uint8Array)) sent.destroy();
    if (body === "cut") return outsideContract("broke off");
    if (body === "too-large" || body.length > maxJsonBytes)
      return outsideContract(`has more than ${maxJsonBytes} bytes`);
    if (status >= 300 && status < 400) return outsideContract(`has the status ${status}`);
    const content = contentOf({ ...response, body });
    const checked = status >= 400 ? content : await contract.check("response", content, context);
    if ("bytes" in checked) return toTenantAnswer(response, checked);
    if (isFault(checked) && (isOverload(checked) || checked.code === "CANCELLED")) return checked;
    return outsideContract(
      "does not fit the hook's contract",
      isFault(checked) ? checked.detail : detailOf(contentOf(checked.problem)),
    );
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

function detailOf({ bytes, type }: Content): string {
  return String(decodeBodyLeniently(bytes, type)?.detail);
}

/** Tells the tenant's log and the waterfall. The cause of a failure of the script's own is in both already. */
function report({ failure, owner }: Failure, { name, context }: Attempt, fallsBack: boolean): void {
  const code = fallsBack ? "HOOK_FALLBACK" : "HOOK_FAILED";
  const outcome = fallsBack ? "The default answered in place of the tenant's script (a fallback)" : "The hook failed";
  const line = { level: fallsBack ? "warn" : "error", message: `${outcome}. ${failure.detail}` } as const;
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
