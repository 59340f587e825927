import { type Caller, callerToHeaders } from "../../sdk/http/caller.ts";
import type { HostBody } from "../core/body.ts";
import { Cancellation } from "../core/cancellation.ts";
import { now } from "../core/clock.ts";
import { type Fault, isFault } from "../core/fault.ts";
import type { Verdict } from "../guards/breaker.ts";
import type { Rates } from "../guards/rates/index.ts";
import { refuseScopes } from "../guards/scopes.ts";
import type { Pool } from "../sandbox/pool/pool.ts";
import type { Outcome } from "../sandbox/pool/ticket.ts";
import type { GuestRequest } from "../sandbox/protocol.ts";
import type { Log } from "../telemetry/log.ts";
import { type Gate, Gates, gateKey } from "./gates.ts";
import { readableStack, writeGuestLog } from "./guest-log.ts";
import type { Invocation, OperationTable } from "./operation.ts";
import { checkResponse } from "./response.ts";
import type { CallContext, Request, Target, Version } from "./target.ts";

/** Start-up is given at least this long, since it may include starting a thread. */
const START_UP_TIMEOUT_MS = 10_000;

export interface InvokerParts {
  pools: Record<Target["kind"], Pool>;
  operations: OperationTable;
  /** Emits the `triggers` of a script that has answered an HTTP client. */
  trigger(outcome: Outcome, invocation: Invocation): Promise<Outcome>;
  rates: Rates;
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

  /** The cheapest refusals come first, and the body is read before a place is taken, so a slow sender holds none. */
  async call(target: Target, request: Request, context: CallContext): Promise<Outcome> {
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

    const headers = target.kind === "module" ? request.headers.concat(callerToHeaders(caller)) : request.headers;
    const invocation = newInvocation(target, version, context, deadline);
    return this.#pass(gate, invocation, { method: request.method, path: request.path, headers, body });
  }

  /** Starts a version without calling it, outside the guards. The response's body is what it declares about itself. */
  startUp(target: Target, version: Version, timeoutMs?: number): Promise<Outcome> {
    const caller: Caller = { requestId: "start-up", clientIp: "", user: null, tenant: target.tenant };
    const context = { caller, cancellation: new Cancellation() };
    const deadline = now() + (timeoutMs ?? Math.max(target.settings.timeoutMs, START_UP_TIMEOUT_MS));
    return this.#run(newInvocation(target, version, context, deadline), null);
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
    const { target, version, context, deadline } = invocation;
    const { caller, cancellation } = context;
    const { pools, operations, log } = this.#parts;
    this.running++;
    const answer = await pools[target.kind].run({
      guest: version.guest,
      request,
      caller,
      party: partyOf(context),
      cpuLimitMs: target.settings.cpuMs,
      deadline,
      cancellation,
      answer: (operation, question, asking) => operations[operation](question, asking, invocation),
      log: (record) => writeGuestLog(log, record, version, caller, target.owner),
      ended: () => {
        this.running--;
        invocation.ended.cancel();
        gate?.concurrency.leave();
      },
    });
    const outcome = isFault(answer) ? answer : checkResponse(answer, target.kind);
    return isFault(outcome) ? this.#explain(outcome, invocation) : outcome;
  }

  /** Logs a failure with its cause, which goes on in readable form. */
  #explain(fault: Fault, { target, version, context }: Invocation): Fault {
    if (!fault.cause && !isGuestsOwn(fault)) return fault;
    const { requestId, tenant } = context.caller;
    const cause = fault.cause && readableStack(fault.cause, version);
    const line = { requestId, [target.kind]: target.name, tenant: tenant ?? undefined, code: fault.code, stack: cause };
    this.#parts.log.error(line, "%s", fault.detail);
    target.owner?.hear({ level: "error", message: fault.detail, ...line });
    return { ...fault, cause };
  }
}

/** All background work counts as one more tenant: it has its own gates, and a tenant's share of the threads. */
function partyOf({ caller, scope }: CallContext): string | null {
  return scope ? "(background)" : caller.tenant;
}

function newInvocation(target: Target, version: Version, context: CallContext, deadline: number): Invocation {
  return { target, version, context, deadline, ended: new Cancellation(), calls: 0, openFetches: 0 };
}

function isGuestsOwn({ code, limit }: Fault): boolean {
  return code === "HANDLER_ERROR" || code === "SCRIPT_ERROR" || limit !== undefined;
}

/** Traps, 5xx and the module's own limits are failures. A caller's haste or slow body is not the module's fault. */
function judge(outcome: Outcome, { context, deadline }: Invocation, body: HostBody): Verdict {
  if (!isFault(outcome)) return outcome.status >= 500 ? "failed" : "healthy";
  const isStarved = !(body instanceof Uint8Array) && !body.readableEnded && body.readableLength === 0;
  if (outcome.limit === "deadline" && (deadline === context.deadline || isStarved)) return "unknown";
  return isGuestsOwn(outcome) ? "failed" : "unknown";
}
