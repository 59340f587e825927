/**
 * Decides which calls a script's thread may make by itself: see sandbox/thread/direct-call.ts. A permit stands for the
 * guards' answer to an ordinary call that has just passed them, and is revoked as soon as that answer could change.
 */
import type { HeldPermit } from "../sandbox/pool/thread.ts";
import type { Guest } from "../sandbox/protocol.ts";
import { createTerm, endTerm, extendTerm, isInForce } from "../sandbox/term.ts";
import type { Gate } from "./gates.ts";
import type { Breaker } from "./guards/breaker.ts";
import type { ConcurrencyLimit } from "./guards/concurrency.ts";
import type { Admission } from "./guards/stages.ts";
import type { Invocation } from "./invocation.ts";
import { type AsHook, callName, hookCallName, type Target, type Version } from "./target.ts";

export const PERMIT_RULES = {
  /** A call that takes longer is better off on another core. */
  quickMs: 1,
  /**
   * A callee earns credit with a script by quick calls, and loses it by others. A slow one may only have been a pause of
   * the thread. One that waits or fails costs a direct call more than many quick ones gain.
   */
  credit: { quick: 1, slow: -2, eventful: -32, needed: 2, least: -64, most: 16 },
  /** An ordinary call renews a permit this often, and so looks up the callee's name again. */
  renewSecs: 1,
};
/** The most callees that one script may have permits for. */
const MAX_CALLEES = 64;
/** While this many promoted modules keep scripts' threads, no module is called directly. */
const MAX_PROMOTED_MODULES = 2;
const SWEEP_MS = 1000;

/** A permit as the HTTP thread keeps it, with the guards that it stands for. */
export interface IssuedPermit extends HeldPermit {
  readonly target: Target;
  readonly version: Version;
  readonly gate: Gate;
  readonly breaker: Breaker | undefined;
  readonly slot: ConcurrencyLimit;
  readonly callee: CalleeRecord;
  /** Set for a hook. */
  readonly contract: AsHook["contract"] | undefined;
}

/** What one version of a script has seen of one of its callees. */
interface CalleeRecord {
  credit: number;
  issued: IssuedPermit | undefined;
  readonly of: CalleeRecords;
}

interface CalleeRecords {
  readonly byName: Map<string, CalleeRecord>;
  /** Replaced and never changed, since jobs keep the list that their thread was sent. */
  permits: readonly IssuedPermit[];
}

/** Whether all the guards of a call to `target` can be settled ahead of it, and nothing has to follow it. */
function canBePermitted({ settings, isIndirect }: Target): boolean {
  const { rateLimit, maxThreads, triggers, isolation } = settings;
  return !isIndirect && !rateLimit && !maxThreads && triggers.length === 0 && isolation === "request";
}

/**
 * Whether a guest may make direct calls. Only a script that a client called may: nested calls share a budget, and runs
 * have gates of their own.
 */
export function mayCallDirectly({ type, target, context }: Invocation): boolean {
  return target.kind === "script" && type !== "describe" && !context.nesting && !context.scope;
}

function permitName({ target, context }: Admission): string {
  return context.asHook ? hookCallName(target.name, target.tenant as string) : callName(target);
}

export class Permits {
  readonly #callees = new WeakMap<Guest, CalleeRecords>();
  readonly #issued = new Set<IssuedPermit>();
  readonly #retired = new WeakSet<Guest>();
  readonly #promoted: Target[] = [];
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_MS).unref();
  #lastId = 0;

  of(script: Guest): readonly IssuedPermit[] | undefined {
    return this.#callees.get(script)?.permits;
  }

  /** An ordinary call has ended. `cpuMs` is undefined unless it answered well, in one turn, and asked for nothing. */
  noteOrdinary(caller: Invocation, admission: Admission, cpuMs: number | undefined): void {
    const { target, breaker, version, context } = admission;
    const callee =
      canBePermitted(target) && mayCallDirectly(caller) && this.#find(caller.version.guest, permitName(admission));
    if (!callee) return;
    this.#rate(callee, cpuMs);
    const isClosed = !breaker || breaker.state === "closed";
    const versions = [version, context.asHook?.contract.version];
    const isCurrent =
      target.owner?.isCurrent !== false && !versions.some((each) => each && this.#retired.has(each.guest));
    if (callee.credit < PERMIT_RULES.credit.needed || !isClosed || !isCurrent || this.#isCrowdedOut(target)) return;
    const { issued } = callee;
    if (!issued && callee.of.permits.length >= MAX_CALLEES) return;
    if (issued && (issued.version !== version || issued.gate !== admission.gate)) this.#revoke(issued);
    const { permit } = callee.issued ?? this.#issue(callee, caller, admission);
    extendTerm(permit.term, PERMIT_RULES.renewSecs);
  }

  noteDirect({ callee }: IssuedPermit, cpuMs: number): void {
    this.#rate(callee, cpuMs);
  }

  /** A module that is promoted may keep a script's thread until it ends. */
  notePromoted({ callee, target }: IssuedPermit, invocation: Invocation): void {
    this.#rate(callee, undefined);
    if (target.kind !== "module") return;
    this.#promoted.push(target);
    invocation.ended.on(() => this.#promoted.splice(this.#promoted.indexOf(target), 1));
    this.#revokeWhere((issued) => this.#isCrowdedOut(issued.target));
  }

  /** The gate's breaker has changed its state. */
  revokeAt(gate: Gate): void {
    this.#revokeWhere((issued) => issued.gate === gate);
  }

  /** This version is no longer to be called. */
  retire(guest: Guest): void {
    if (this.#retired.has(guest)) return;
    this.#retired.add(guest);
    this.#revokeWhere((issued) => issued.guest === guest || issued.contract?.version.guest === guest);
  }

  /** This tenant, or any, may have changed. Its hooks are called by scripts that would not otherwise notice. */
  revokeHooks(tenant?: string): void {
    this.#revokeWhere(({ contract, target }) => contract !== undefined && (tenant ?? target.tenant) === target.tenant);
  }

  close(): void {
    clearInterval(this.#sweeper);
  }

  /** When there is no room, the oldest callee that has no permit makes way. So of many tenants, the busy ones get theirs. */
  #find(script: Guest, name: string): CalleeRecord | undefined {
    const callees: CalleeRecords = this.#callees.get(script) ?? { byName: new Map(), permits: [] };
    const { byName } = callees;
    if (byName.has(name) || callees.permits.length >= MAX_CALLEES) return byName.get(name);
    for (const [other, { issued }] of byName) {
      if (byName.size < 2 * MAX_CALLEES) break;
      if (!issued) byName.delete(other);
    }
    this.#callees.set(script, callees);
    return byName.set(name, { credit: 0, issued: undefined, of: callees }).get(name);
  }

  #rate(callee: CalleeRecord, cpuMs: number | undefined): void {
    const { quickMs, credit } = PERMIT_RULES;
    const change = cpuMs === undefined ? credit.eventful : cpuMs > quickMs ? credit.slow : credit.quick;
    callee.credit = Math.min(Math.max(callee.credit + change, credit.least), credit.most);
    if (callee.credit < credit.needed && callee.issued) this.#revoke(callee.issued);
  }

  #isCrowdedOut(target: Target): boolean {
    return (
      target.kind === "module" && (this.#promoted.length >= MAX_PROMOTED_MODULES || this.#promoted.includes(target))
    );
  }

  #issue(callee: CalleeRecord, caller: Invocation, admission: Admission): IssuedPermit {
    const { target, gate, breaker, context } = admission;
    const { asHook } = context;
    const [version, slot] = [admission.version as Version, admission.slot as ConcurrencyLimit];
    const { scopes, cpuMs, timeoutMs } = target.settings;
    this.#lastId = (this.#lastId % 2 ** 30) + 1;
    const permit = {
      id: this.#lastId,
      name: permitName(admission),
      guest: version.guest.id,
      term: createTerm(),
      slots: slot.sharedSlots,
      scopes,
      cpuLimitMs: cpuMs,
      timeoutMs,
      maxCalls: caller.target.settings.maxCalls,
      needsSpanId: caller.spans.own.trace.exporter !== undefined,
      hook: asHook && { contract: asHook.contract.plain, freshUntil: asHook.freshUntil },
    };
    const issued = {
      permit,
      guest: version.guest,
      target,
      version,
      gate,
      breaker,
      slot,
      callee,
      contract: asHook?.contract,
    };
    callee.issued = issued;
    callee.of.permits = [...callee.of.permits, issued];
    this.#issued.add(issued);
    return issued;
  }

  #revoke(issued: IssuedPermit): void {
    const { callee, permit } = issued;
    endTerm(permit.term);
    callee.issued = undefined;
    callee.of.permits = callee.of.permits.filter((each) => each !== issued);
    this.#issued.delete(issued);
  }

  #revokeWhere(isDue: (issued: IssuedPermit) => boolean): void {
    for (const issued of this.#issued) if (isDue(issued)) this.#revoke(issued);
  }

  /** A permit that nobody has renewed would keep its callee's code in memory. */
  #sweep(): void {
    this.#revokeWhere(({ permit }) => !isInForce(permit.term));
  }
}
