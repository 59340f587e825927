/** The guards, as a list of stages that a call passes in order. Each refuses the call, or adds to its `Admission`. */

import type { User } from "../../../sdk/http/caller.ts";
import { now } from "../../core/clock.ts";
import type { Contention } from "../../core/contention.ts";
import { type Fault, isFault } from "../../core/fault.ts";
import type { HostBody } from "../../core/http.ts";
import { type Gate, gateKey } from "../gates.ts";
import {
  type CallContext,
  type CallEvent,
  isDisconnect,
  purposeOf,
  type Target,
  type Upstream,
  type Version,
} from "../target.ts";
import type { Breaker, Report } from "./breaker.ts";
import type { ConcurrencyLimit } from "./concurrency.ts";
import { keepTighter, type Rates } from "./rates/index.ts";

/** A call on its way through the guards. */
export interface Admission<Called = Target> {
  readonly target: Called;
  readonly event: CallEvent;
  readonly context: CallContext;
  readonly gate: Gate;
  readonly breaker: Breaker | undefined;
  readonly rates: Rates;
  /** Whether that version can read a request's body as it arrives. */
  streams(target: Target, version: Version): boolean | Promise<boolean>;
  readonly contention: Contention;
  version: Version | undefined;
  body: HostBody | undefined;
  deadline: number;
  /** The limit under which it has a slot. Whoever runs the stages gives that up, after a refusal too. */
  slot: ConcurrencyLimit | undefined;
  report: Report | undefined;
}

/** Gives a promise only when it has to wait, since most calls pass every stage at once. */
export type Stage = (admission: Admission<Target | Upstream>) => Fault | undefined | Promise<Fault | undefined>;

/** Stores what `pending` gives, unless that is a fault. */
function keep<Value extends object>(
  pending: Value | Fault | Promise<Value | Fault>,
  store: (value: Value) => void,
): ReturnType<Stage> {
  if (pending instanceof Promise) return pending.then((settled) => keep(settled, store));
  return isFault(pending) ? pending : void store(pending);
}

/** In the terms of RFC 6750. */
export function refuseScopes(scopes: readonly string[], user: User | null): Fault | undefined {
  if (scopes.length === 0) return undefined;
  if (!user)
    return { code: "UNAUTHORIZED", detail: "A bearer token is required.", headers: [["www-authenticate", "Bearer"]] };
  const missing = scopes.filter((scope) => !user.scopes.includes(scope));
  if (missing.length === 0) return undefined;
  return {
    code: "FORBIDDEN",
    detail: `The token lacks the scope ${missing.join(", ")}.`,
    headers: [["www-authenticate", `Bearer error="insufficient_scope", scope="${scopes.join(" ")}"`]],
  };
}

const requireScopes: Stage = ({ target, context }) => refuseScopes(target.settings.scopes, context.caller.user);

const limitRate: Stage = ({ target, event, context, rates }) => {
  if (isDisconnect(event)) return undefined;
  const { rateLimit } = target.settings;
  const spent = rateLimit && rates.admitCaller(gateKey(target, null), context.caller, rateLimit);
  return spent?.then((counted) => {
    const { replyHeaders } = context;
    if (replyHeaders) keepTighter(replyHeaders, isFault(counted) ? (counted.headers ?? []) : counted);
    return isFault(counted) ? counted : undefined;
  });
};

const refuseWhileOpen: Stage = ({ breaker }) => breaker?.refusal;

const openVersion: Stage = (admission) => {
  const { target, context } = admission;
  if (target.kind === "upstream") return undefined;
  return keep(context.version ?? target.open(), (version) => {
    admission.version = version;
  });
};

const readBody: Stage = (admission) => {
  const { event, target, version } = admission;
  if (event.type === "run") return undefined;
  const { body } = event;
  const store = (read: HostBody): void => {
    admission.body = read;
  };
  if (body instanceof Uint8Array) return keep(body, store);
  const streams = body.isLong && (target.kind === "upstream" || admission.streams(target, version as Version));
  return keep(streams instanceof Promise ? streams.then((may) => body.read(may)) : body.read(streams), store);
};

const takeSlot: Stage = (admission) => {
  const { target, context, gate, contention } = admission;
  const arrivedAt = now();
  admission.deadline = Math.min(arrivedAt + target.settings.timeoutMs, admission.deadline);
  const isNestedScript = context.by?.owner && target.kind === "script";
  const limit = (isNestedScript && target.owner?.concurrency(purposeOf(context), "nested")) || gate.concurrency;
  if (limit.tryEnter()) {
    admission.slot = limit;
    return undefined;
  }
  return limit.queue(admission.deadline, context.cancellation).then((refusal) => {
    contention.addWait(now() - arrivedAt);
    if (!refusal) admission.slot = limit;
    return refusal;
  });
};

/** The breaker may have opened while the call waited. */
const enterBreaker: Stage = (admission) => {
  const refusal = admission.breaker?.refusal;
  if (!refusal) admission.report = admission.breaker?.admit();
  return refusal;
};

/** The cheapest refusals come first, and the body is read before a slot is taken, so a slow sender holds none. */
export const GUARDS: Stage[] = [
  requireScopes,
  limitRate,
  refuseWhileOpen,
  openVersion,
  readBody,
  takeSlot,
  enterBreaker,
];
