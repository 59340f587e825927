import { STREAMS_HEADER } from "../../sdk/capabilities/job.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import { findHeader } from "../../sdk/http/headers.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { Contention } from "../core/contention.ts";
import { type Fault, isFault, isOverload, statusOf } from "../core/fault.ts";
import type { HostBody } from "../core/http.ts";
import type { JobSpec, Outcome, PromotedCall } from "../sandbox/pool/job.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { CalledMessage, JobEvent } from "../sandbox/protocol.ts";
import type { ScriptCode } from "../sandbox/script/code.ts";
import type { Telemetry } from "../telemetry/index.ts";
import type { Log } from "../telemetry/log.ts";
import { type Span, unrecordedSpan } from "../telemetry/span.ts";
import { reportHealth } from "./blame.ts";
import { Gates, partyOf } from "./gates.ts";
import type { ConcurrencyLimit } from "./guards/concurrency.ts";
import type { Rates } from "./guards/rates/index.ts";
import { type Admission, GUARDS } from "./guards/stages.ts";
import { logFailure, writeGuestLog } from "./guest-log.ts";
import { type Handler, Invocation } from "./invocation.ts";
import { type IssuedPermit, mayCallDirectly, Permits } from "./permits.ts";
import { checkResponse, isSound } from "./response.ts";
import {
  type CallContext,
  type CallEvent,
  hookSpanName,
  isDisconnect,
  type Request,
  type Target,
  type Upstream,
  type Version,
} from "./target.ts";
import { callUpstream } from "./upstream-call.ts";

/** Start-up is given at least this long, since it may include starting a thread. */
const START_UP_TIMEOUT_MS = 10_000;
const PAUSED = { status: 202 };

export interface InvokerParts {
  pools: Record<Target["kind"], Pool>;
  /** By the name of their capability. */
  handlers: ReadonlyMap<string, Handler<unknown, HostBody>>;
  /** Emits the `triggers` of a script that has answered a request. */
  trigger(outcome: Outcome, invocation: Invocation): Promise<Outcome>;
  rates: Rates;
  telemetry: Telemetry;
  log: Log;
}

/** The one path to every module, script and upstream, and so the one place where guards apply. */
export class Invoker {
  readonly gates: Gates;
  readonly permits = new Permits();
  /** Guests that have not ended, whether or not they have answered. */
  running = 0;
  readonly #parts: InvokerParts;

  constructor(parts: InvokerParts) {
    this.#parts = parts;
    this.gates = new Gates((gate, state) => {
      const { target, party } = gate;
      this.permits.revokeAt(gate);
      const line = { [target.kind]: target.name, tenant: party ?? undefined, breaker: state };
      parts.log[state === "open" ? "warn" : "info"](line, `The circuit breaker is ${state}`);
    });
  }

  async call(target: Target | Upstream, event: CallEvent, context: CallContext): Promise<Outcome> {
    const { telemetry } = this.#parts;
    const { kind, name } = target;
    const span = context.span?.child(kind, name) ?? telemetry.begin(context.caller.requestId, kind, name);
    if (!context.span) span.trace.tenant = target.tenant;
    describe(span, target, event, context.by);
    const outcome = await this.#guard(target, event, context, span);
    this.#endSpan(span, context.hasPaused?.() ? PAUSED : outcome);
    if (!context.span && !target.owner?.deleted) telemetry.recent.add(span.trace);
    return outcome;
  }

  /** Takes over a direct call that has been promoted. It has passed the guards under its permit. */
  async adopt(promoted: PromotedCall, event: Request, context: CallContext): Promise<Outcome> {
    const issued = promoted.held as IssuedPermit;
    const { target, version, breaker, slot } = issued;
    const span = (context.span as Span).child(target.kind, target.name, promoted);
    describe(span, target, event, context.by);
    this.#parts.telemetry.metrics.countDirectCall(span);
    const invocation = new Invocation(event.type, target, version, context, promoted.deadline, span);
    this.permits.notePromoted(issued, invocation);
    const report = breaker?.admitLate();
    const admitted = { ...event, headers: span.propagate(event.headers) } as JobEvent<HostBody>;
    const outcome = await this.#run(invocation, admitted, slot, promoted);
    if (report) await reportHealth(report, outcome, invocation);
    this.#endSpan(span, outcome);
    return outcome;
  }

  /** Starts a version without calling it, outside the guards. The response's body is what it declares about itself. */
  startUp(target: Target, version: Version, timeoutMs?: number): Promise<Outcome> {
    const caller: Caller = { requestId: "start-up", clientIp: "", user: null, tenant: target.tenant };
    const context = { caller, cancellation: new Cancellation() };
    const deadline = now() + (timeoutMs ?? Math.max(target.settings.timeoutMs, START_UP_TIMEOUT_MS));
    const span = unrecordedSpan(target.kind, target.name);
    span.owner = target.tenant;
    return this.#run(new Invocation("describe", target, version, context, deadline, span), { type: "describe" });
  }

  /** Only running a script's top level shows that it exports `{ fetch }`. If that fails, the next call asks again. */
  readonly #streams = (target: Target, version: Version): boolean | Promise<boolean> => {
    if (version.streams !== undefined) return version.streams;
    version.streams =
      /\bfetch\b/.test((version.guest.code as ScriptCode).source) &&
      this.startUp(target, version, target.settings.timeoutMs).then((outcome) => {
        version.streams = isFault(outcome) ? undefined : findHeader(outcome.headers, STREAMS_HEADER) !== undefined;
        return !!version.streams;
      });
    return version.streams;
  };

  async #guard(target: Target | Upstream, event: CallEvent, context: CallContext, span: Span): Promise<Outcome> {
    const gate = this.gates.for(target, context);
    const breaker = target.settings.breaker ?? (context.nesting && target.settings.callBreaker);
    const admission: Admission<Target | Upstream> = {
      target,
      event,
      context,
      gate,
      breaker: breaker && !isDisconnect(event) ? this.gates.breakerOf(gate, breaker) : undefined,
      rates: this.#parts.rates,
      streams: this.#streams,
      version: undefined,
      body: undefined,
      deadline: context.deadline ?? Number.POSITIVE_INFINITY,
      contention: new Contention(context.by?.contention),
      slot: undefined,
      report: undefined,
    };
    for (const stage of GUARDS) {
      const pending = stage(admission);
      const refusal = pending instanceof Promise ? await pending : pending;
      if (!refusal) continue;
      admission.slot?.leave();
      return refusal;
    }
    if (target.kind === "upstream") return callUpstream(admission as Admission<Upstream>, span, this.#parts.log);

    const { version, body, deadline, contention, slot, report } = admission;
    const invocation = new Invocation(event.type, target, version as Version, context, deadline, span, contention);
    const admitted = { ...event, headers: span.propagate(event.headers), body } as JobEvent<HostBody>;
    const outcome = await this.#run(invocation, admitted, slot);
    const recording = report && reportHealth(report, outcome, invocation, body);
    if (recording) await recording;
    if (context.by)
      this.permits.noteOrdinary(context.by, admission as Admission, isSound(outcome) ? invocation.simpleMs : undefined);
    const hasTriggers = target.settings.triggers.length > 0 && event.type === "request";
    return hasTriggers ? this.#parts.trigger(outcome, invocation) : outcome;
  }

  /** The call keeps its slot until the guest has ended, which can be after it has answered. */
  async #run(
    invocation: Invocation,
    event: JobEvent<HostBody>,
    slot?: ConcurrencyLimit,
    promoted?: PromotedCall,
  ): Promise<Outcome> {
    const { target, version, context, owner, deadline, spans, contention } = invocation;
    const { caller, cancellation } = context;
    const { pools, handlers, telemetry, log } = this.#parts;
    this.running++;
    const answer = await pools[promoted ? "script" : target.kind].run({
      guest: version.guest,
      event,
      caller,
      party: partyOf(context),
      cpuLimitMs: target.settings.cpuMs,
      maxThreads: target.settings.maxThreads,
      deadline,
      totalMemoryBytes: owner?.settings.totalMemoryBytes,
      isCallersDeadline: deadline === context.deadline,
      limit: slot,
      contention,
      cancellation,
      promoted,
      direct: mayCallDirectly(invocation) ? this.#directCallsOf(invocation) : undefined,
      served: ({ question, after, name, code, startedAt, endedAt }) =>
        spans.enter(question, after).child("service", name, { startedAt }).end(undefined, code, endedAt),
      answer: (question) =>
        invocation.answer(handlers.get(question.capability) as Handler<unknown, HostBody>, question),
      log: (record) => writeGuestLog(log, record, invocation),
      ended: (cpuMs, isSimple) => {
        if (isSimple) invocation.simpleMs = cpuMs;
        this.running--;
        spans.own.cpuMs = cpuMs;
        spans.close();
        telemetry.metrics.countCpu(spans.own, caller.tenant, cpuMs);
        if (event.type !== "describe") owner?.count("cpuMs", cpuMs);
        invocation.ended.cancel();
        slot?.leave();
      },
    });
    const checked = isFault(answer) ? answer : checkResponse(answer, target.kind);
    const outcome = isFault(checked) || !context.asHook ? checked : await context.asHook.judge(checked, deadline);
    if (target.owner) countUse(invocation, outcome);
    return isFault(outcome) ? logFailure(log, outcome, invocation) : outcome;
  }

  #directCallsOf(caller: Invocation): JobSpec["direct"] {
    return {
      trace: caller.spans.own.context,
      permits: () => this.permits.of(caller.version.guest),
      called: (issued, message) => this.#account(caller, issued as IssuedPermit, message),
    };
  }

  /** Does for a direct call that has ended well all that `call` does around an ordinary one. */
  #account(caller: Invocation, issued: IssuedPermit, message: CalledMessage): void {
    const { telemetry, log } = this.#parts;
    const { target, version, breaker, slot, contract } = issued;
    const { question, after, status, endedAt, cpuMs, logs } = message;
    const { startedAt } = message;
    const asking = caller.spans.enter(question, after);
    const hook = contract && asking.child("hook", hookSpanName(target.name, target.tenant), { startedAt });
    const span = (hook ?? asking).child(target.kind, target.name, message);
    const tenant = target.tenant ?? caller.context.caller.tenant;
    describe(span, target, message, caller);
    if (logs) {
      const context = { ...caller.context, caller: { ...caller.context.caller, tenant } };
      const invocation = new Invocation("request", target, version, context, caller.deadline, span);
      for (const record of logs) writeGuestLog(log, record, invocation);
    }
    span.cpuMs = cpuMs;
    span.end(status, undefined, endedAt);
    hook?.end(status, undefined, endedAt);
    telemetry.metrics.countCpu(span, tenant, cpuMs);
    (target.owner ?? caller.owner)?.count("cpuMs", cpuMs);
    if (hook) target.owner?.count("hooks", 1);
    target.observe?.(false, endedAt - startedAt);
    telemetry.metrics.countCall(span);
    telemetry.metrics.countDirectCall(span);
    breaker?.admitLate()?.("healthy");
    slot.admitWaiting();
    this.permits.noteDirect(issued, cpuMs);
  }

  #endSpan(span: Span, outcome: Fault | { status: number }): void {
    if (isFault(outcome)) span.end(statusOf(outcome), outcome.code);
    else span.end(outcome.status);
    this.#parts.telemetry.metrics.countCall(span);
  }
}

function describe(
  span: Span,
  { tenant }: Target | Upstream,
  { method, path }: { method: string; path: string },
  by?: Invocation,
): void {
  span.owner = tenant;
  span.asked = { method, path: by ? by.mask(path) : path };
}

/** Counts a call of a tenant's guest, unless the gateway had no room to run it. Runs are counted by their worker. */
function countUse({ type, target, context, spans }: Invocation, outcome: Outcome): void {
  if (type === "describe" || (isFault(outcome) && isOverload(outcome) && !outcome.relayed && !outcome.limit)) return;
  const hasFailed = (isFault(outcome) ? statusOf(outcome) : outcome.status) >= 500;
  target.observe?.(hasFailed, now() - spans.own.startedAt);
  if (context.asHook) target.owner?.count("hooks", 1);
  else if (type !== "run" && !context.by) target.owner?.count("requests", 1);
}
