import { type Caller, callerToHeaders } from "../../sdk/http/caller.ts";
import type { HostBody } from "../core/body.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { isFault, statusOf } from "../core/fault.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { Outcome } from "../sandbox/pool/ticket.ts";
import type { GuestRequest } from "../sandbox/protocol.ts";
import type { Telemetry } from "../telemetry/index.ts";
import type { Log } from "../telemetry/log.ts";
import { type Span, unrecordedSpan } from "../telemetry/span.ts";
import { CallSpans } from "./call-spans.ts";
import { type Gate, Gates, gateKey } from "./gates.ts";
import type { Rates } from "./guards/rates/index.ts";
import { refuseScopes } from "./guards/scopes.ts";
import { logFailure, writeGuestLog } from "./guest-log.ts";
import type { Invocation, OperationTable } from "./operation.ts";
import { checkResponse } from "./response.ts";
import type { CallContext, Request, Target, Version } from "./target.ts";
import { judge } from "./verdict.ts";

/** Start-up is given at least this long, since it may include starting a thread. */
const START_UP_TIMEOUT_MS = 10_000;

export interface InvokerParts {
  pools: Record<Target["kind"], Pool>;
  operations: OperationTable;
  /** Emits the `triggers` of a script that has answered an HTTP client. */
  trigger(outcome: Outcome, invocation: Invocation): Promise<Outcome>;
  rates: Rates;
  telemetry: Telemetry;
  log: Log;
}

/** The one path to every module and script, and so the one place where guards apply. */
export class Invoker {
  readonly gates: Gates;
  /** Guests that have not ended, whether or not they have answered. */
  running = 0;
  readonly #parts: InvokerParts;

  constructor(parts: InvokerParts) {
    this.#parts = parts;
    this.gates = new Gates(({ target, tenant }, state) => {
      const line = { module: target.name, tenant: tenant ?? undefined, breaker: state };
      parts.log[state === "open" ? "warn" : "info"](line, `The circuit breaker is ${state}`);
    });
  }

  async call(target: Target, request: Request, context: CallContext): Promise<Outcome> {
    const { telemetry } = this.#parts;
    const { kind, name } = target;
    const span = context.span?.child(kind, name) ?? telemetry.begin(context.caller.requestId, kind, name);
    span.owner = target.tenant;
    span.asked = { method: request.method, path: request.path };
    const outcome = await this.#guard(target, request, context, span);
    if (isFault(outcome)) span.end(statusOf(outcome), outcome.code);
    else span.end(outcome.status);
    telemetry.metrics.countCall(span);
    if (!context.span) telemetry.recent.add(span.trace);
    return outcome;
  }

  /** Starts a version without calling it, outside the guards. The response's body is what it declares about itself. */
  startUp(target: Target, version: Version, timeoutMs?: number): Promise<Outcome> {
    const caller: Caller = { requestId: "start-up", clientIp: "", user: null, tenant: target.tenant };
    const context = { caller, cancellation: new Cancellation() };
    const deadline = now() + (timeoutMs ?? Math.max(target.settings.timeoutMs, START_UP_TIMEOUT_MS));
    const span = unrecordedSpan(target.kind, target.name);
    span.owner = target.tenant;
    return this.#run(newInvocation(target, version, context, deadline, span), null);
  }

  /** The cheapest refusals come first, and the body is read before a place is taken, so a slow sender holds none. */
  async #guard(target: Target, request: Request, context: CallContext, span: Span): Promise<Outcome> {
    const { caller, cancellation } = context;
    const { scopes, rateLimit, timeoutMs } = target.settings;
    const forbidden = refuseScopes(scopes, caller.user);
    if (forbidden) return forbidden;
    if (rateLimit) {
      const spent = await this.#parts.rates.admitCaller(gateKey(target, null), caller, rateLimit);
      if (isFault(spent)) return spent;
      context.replyHeaders?.push(...spent);
    }
    const gate = this.gates.for(target, partyOf(context));
    const opening = gate.breaker?.refusal ?? context.version ?? target.open();
    const version = opening instanceof Promise ? await opening : opening;
    if (isFault(version)) return version;

    const body = request.body instanceof Uint8Array ? request.body : await request.body.read(version.streams);
    if (isFault(body)) return body;
    const deadline = Math.min(now() + timeoutMs, context.deadline ?? Number.POSITIVE_INFINITY);
    const crowded = gate.concurrency.tryEnter() ? undefined : await gate.concurrency.queue(deadline, cancellation);
    if (crowded) return crowded;

    const traced = span.propagate(request.headers);
    const headers = target.kind === "module" ? traced.concat(callerToHeaders(caller)) : traced;
    const invocation = newInvocation(target, version, context, deadline, span);
    return await this.#pass(gate, invocation, { method: request.method, path: request.path, headers, body });
  }

  /** Runs a call that has its place at `gate`, which it keeps until the guest has ended. */
  async #pass(gate: Gate, invocation: Invocation, request: GuestRequest<HostBody>): Promise<Outcome> {
    const opened = gate.breaker?.refusal;
    if (opened) {
      gate.concurrency.leave();
      return opened;
    }
    const report = gate.breaker?.admit();
    const outcome = await this.#run(invocation, request, gate);
    const recording = report?.(judge(outcome, invocation, request.body));
    if (recording) await recording;
    const hasTriggers = invocation.target.settings.triggers.length > 0 && !invocation.context.scope;
    return hasTriggers ? this.#parts.trigger(outcome, invocation) : outcome;
  }

  async #run(invocation: Invocation, request: GuestRequest<HostBody> | null, gate?: Gate): Promise<Outcome> {
    const { target, version, context, deadline, spans } = invocation;
    const { caller, cancellation } = context;
    const { pools, operations, telemetry, log } = this.#parts;
    this.running++;
    const answer = await pools[target.kind].run({
      guest: version.guest,
      request,
      caller,
      party: partyOf(context),
      cpuLimitMs: target.settings.cpuMs,
      maxThreads: target.settings.maxThreads,
      deadline,
      limit: gate?.concurrency,
      cancellation,
      answer: (operation, question, asking) => {
        spans.follow(asking, spans.parentOf(asking));
        return operations[operation](question, asking, invocation);
      },
      log: (record) => writeGuestLog(log, record, invocation),
      ended: ({ cpuMs }) => {
        this.running--;
        spans.own.cpuMs = cpuMs;
        spans.close();
        telemetry.metrics.countCpu(spans.own, cpuMs);
        invocation.ended.cancel();
        gate?.concurrency.leave();
      },
    });
    const outcome = isFault(answer) ? answer : checkResponse(answer, target.kind);
    return isFault(outcome) ? logFailure(log, outcome, invocation) : outcome;
  }
}

/** All background work counts as one more tenant: it has its own gates, and a tenant's share of the threads. */
function partyOf({ caller, scope }: CallContext): string | null {
  return scope ? "(background)" : caller.tenant;
}

function newInvocation(
  target: Target,
  version: Version,
  context: CallContext,
  deadline: number,
  span: Span,
): Invocation {
  const spans = new CallSpans(span);
  return { target, version, context, deadline, spans, ended: new Cancellation(), calls: 0, openFetches: 0 };
}
