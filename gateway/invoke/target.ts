import type { Socket } from "node:net";
import { SCRIPT_PREFIX } from "../../sdk/capabilities/call.ts";
import type { LogLevel } from "../../sdk/capabilities/log.ts";
import type { Closure } from "../../sdk/capabilities/sockets.ts";
import type { Caller } from "../../sdk/http/caller.ts";
import type { HeaderList } from "../../sdk/http/headers.ts";
import type { PlainContract } from "../../sdk/routing/schema/plain.ts";
import type { GuestSettings, TenantSettings } from "../config/settings.ts";
import type { Cancellation } from "../core/cancellation.ts";
import type { Fault } from "../core/fault.ts";
import type { GuestRequest, GuestResponse, HostBody } from "../core/http.ts";
import type { Outcome } from "../sandbox/pool/job.ts";
import type { Guest, RequestEvent, RunEvent, SocketEvent } from "../sandbox/protocol.ts";
import type { Span } from "../telemetry/span.ts";
import type { ConcurrencyLimit } from "./guards/concurrency.ts";
import type { Invocation } from "./invocation.ts";

/** What the guards know of whatever is called. */
export interface Callee {
  readonly kind: "module" | "script" | "upstream";
  readonly name: string;
  /** The tenant that it belongs to; null for the platform's own. */
  readonly tenant: string | null;
  readonly owner?: Owner;
  readonly settings: GuestSettings;
  /** Tells apart targets of one name, such as a canary and the live version. Each has its own breaker. */
  readonly variant?: string;
}

/** A module or script that can be called. It stays the same object while its versions come and go. */
export interface Target extends Callee {
  readonly kind: "module" | "script";
  /** Whether its name may lead to another target next time, as with a canary. It is then never called directly. */
  readonly isIndirect?: boolean;
  /** Hears of each call that it has run. */
  observe?(hasFailed: boolean, ms: number): void;
  /** The version to run now, or why there is none. */
  open(): Version | Fault | Promise<Version | Fault>;
}

/** An HTTP server that is called as a module is. */
export interface Upstream extends Callee {
  readonly kind: "upstream";
  /** Resolves as the response begins. `ended` is called once, when its body is over too. */
  send(
    request: GuestRequest,
    context: CallContext,
    deadline: number,
    ended: () => void,
  ): Promise<UpstreamResponse | Fault>;
}

export interface UpstreamResponse extends GuestResponse {
  /** Its `Location` as a path below the upstream's URL, if it names the server's own address. */
  ownLocation?: string;
}

/** Why a tenant's code runs. Each has its own slots, breakers and lane, so that one cannot use up another's. */
export type Purpose = "request" | "hook" | "run";

/** What a tenant is billed by. */
export type Measure = "requests" | "hooks" | "runs" | "cpuMs";

/** A tenant as its token identifies it. */
export interface TenantRef {
  readonly id: string;
  /** No later tenant with the same `id` has it, so whatever is stored belongs to this. */
  readonly uid: string;
}

/** A tenant, as its own modules and scripts need it. */
export interface Owner extends TenantRef {
  readonly deleted: boolean;
  /** False from when it is known to have changed until it has been read again. */
  readonly isCurrent: boolean;
  readonly settings: TenantSettings;
  /** Its requests, hooks and runs under way, which its deletion cancels. */
  readonly inFlight: Set<Cancellation>;
  /**
   * For all its guests of a kind together, and `nested` for the scripts that those call. They are apart, or callers
   * could take the slots that their own calls need.
   */
  concurrency(purpose: Purpose, kind: Callee["kind"] | "nested"): ConcurrencyLimit;
  /** What its guests reach by these names. */
  findModule(name: string): Promise<Target | Upstream | undefined>;
  /** `callerKey` decides between the live version and a canary, and always in the same way. */
  findScript(name: string, callerKey: string): Target | undefined;
  /** The same script, under the limits of the hook that it replaces. */
  findHook(name: string, callerKey: string): Target | undefined;
  /** Whether clients may reach the script of this name. */
  hasUrl(name: string): boolean;
  /** Takes what its own guests log, and their failures. Never those of a platform module that it calls. */
  hear(line: GuestLine): void;
  /** Adds to its usage for today. */
  count(measure: Measure, amount: number): void;
}

/** The tenants, for the parts that come before them. */
export interface Owners {
  /** Rejects with a `StoreError`. */
  find(id: string): Owner | undefined | Promise<Owner | undefined>;
  /** One shared cell: up to when, by `now()`, a tenant may be served without first asking the store for changes. */
  readonly freshUntil: Float64Array;
}

/** What sets apart the call of a tenant's script as a hook. */
export interface AsHook {
  /** What a permit for it depends on, beyond the guards. */
  contract: { plain: PlainContract; version: Version };
  freshUntil: Float64Array;
  /** Has the last word on the script's response, before its breaker hears how the call went. */
  judge(response: GuestResponse<HostBody>, deadline: number): Promise<Outcome>;
}

/** Who is calling, for the choice of a version. A run or a call from outside HTTP is its own caller. */
export function callerKeyOf({ user, clientIp, requestId }: Caller): string {
  return user?.id ?? (clientIp || requestId);
}

export interface GuestLine {
  level: LogLevel;
  message: string;
  requestId?: string;
  module?: string;
  script?: string;
  code?: string;
  fields?: unknown;
  stack?: string;
}

/** One version of a target, ready to run. */
export interface Version {
  guest: Guest;
  /** Whether it can read a request's body as that arrives. A script is asked when that first matters. */
  streams: boolean | Promise<boolean> | undefined;
  sourceMap: string | undefined;
}

/** A request body that is read only once the guards have let its call in. */
export interface PendingBody {
  /** Whether it is long enough to be streamed. */
  readonly isLong: boolean;
  read(mayStream: boolean): Promise<HostBody | Fault>;
}

export type Request = RequestEvent<Uint8Array | PendingBody>;

/** What a guest is called with. */
export type CallEvent = Request | RunEvent | SocketEvent;

export interface SocketMessage {
  /** UTF-8, unless it is binary. */
  bytes: Uint8Array;
  isBinary: boolean;
}

/** A socket's connection, as its guest acts on it. */
export interface Peer {
  readonly id: string;
  send(message: SocketMessage): void;
  join(channel: string): void;
  leave(channel: string): void;
  /** The state's JSON, which counts only if the call ends well. */
  keep(state: Buffer): void;
  close(closure: Closure): void;
}

/** The circumstances of one call. */
export interface CallContext {
  caller: Caller;
  cancellation: Cancellation;
  /** Inherited from a calling guest. The target's own timeout can only shorten it. */
  deadline?: number;
  /** Takes the headers that guards have for an HTTP client. */
  replyHeaders?: HeaderList;
  /** The span that the call is part of. Without one, it begins a trace. */
  span?: Span;
  /** Set for a run, and for all that it calls. Only background/ looks inside. */
  scope?: object;
  /** Whether a run's guest was stopped only because it had nothing more to do. Its span then shows 202, and no fault. */
  hasPaused?(): boolean;
  /** Set for a tenant's hook, and for all that it calls. */
  inHook?: boolean;
  /** The tenant that a guest of the platform's works for, if no guest of that tenant's is calling. */
  owner?: Owner;
  /** Set when a guest is calling: how many calls lead here, and how many more all the callees may make between them. */
  nesting?: { depth: number; budget: { calls: number } };
  /** The guest that is calling. */
  by?: Invocation;
  /** Runs in place of the target's current version. */
  version?: Version;
  asHook?: AsHook;
  /** The connection whose event this is. */
  peer?: Peer | undefined;
  /** Set for a request that may become a connection. It sets `peer`, or gives why there is to be none. */
  admitPeer?: ((target: Target) => Promise<Peer | Fault>) | undefined;
  /** Set for a client's request to an upstream for a WebSocket. Is given the upstream's socket, if that answers 101. */
  onUpgrade?: ((socket: Socket) => void) | undefined;
}

/** A connection that was let in must be let out, so its disconnect meets no rate and no breaker. */
export function isDisconnect(event: CallEvent): boolean {
  return event.type === "socket" && event.closed !== undefined;
}

export function purposeOf({ inHook, scope }: CallContext): Purpose {
  return inHook ? "hook" : scope ? "run" : "request";
}

/** As `host.call` takes it. A breaker goes by this name too. */
export function callName({ kind, name }: Callee): string {
  return kind === "script" ? SCRIPT_PREFIX + name : name;
}

/** The name of the permit for one tenant's hook. */
export function hookCallName(name: string, tenant: string): string {
  return `hook ${name} ${tenant}`;
}

export function hookSpanName(name: string, tenant: string | null): string {
  return tenant === null ? name : `${name} for ${tenant}`;
}

export function guestNotFound(kind: Target["kind"], name: string): Fault {
  const code = kind === "module" ? "MODULE_NOT_FOUND" : "SCRIPT_NOT_FOUND";
  return { code, detail: `There is no ${kind} named ${JSON.stringify(name.slice(0, 100))}.` };
}
