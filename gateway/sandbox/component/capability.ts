import type { Message } from "../../../sdk/runtime/channel.ts";
import type { Answer, Guest, WireBody } from "../protocol.ts";
import type { ThreadJob } from "../thread/job.ts";

/** What host functions know about the instance that imports them. */
export interface Scope {
  readonly guest: Guest;
  /** The job in progress. An instance serves many, so read this at each use. */
  readonly job: ThreadJob;
  /** Runs when the call in progress ends, however it ends. */
  defer(cleanUp: () => void): void;
  /**
   * Blocks the thread until `ready` holds or the clock reaches `until`. When the call must stop, it does not return:
   * the guest is unwound.
   */
  waitFor(ready: () => boolean, until?: number): void;
  /** Asks a capability's handler, and blocks the thread until it has answered. */
  ask<Value>(capability: string, question: Message<unknown, WireBody>): Answer<Value>;
  /** Whether `ready` holds, once what has already arrived for the call is taken in. Does not wait. */
  isReady(ready: () => boolean): boolean;
  /** Runs once, when the call in progress next waits or looks for news, if it does. */
  beforeWaiting(action: () => void): void;
  /**
   * Ends the call with a trap that the guest cannot catch. `reason` completes "The module …" and is shown to the
   * caller, so it holds none of the guest's own text.
   */
  trap(reason: string): never;
  /**
   * Counts bytes that the host keeps for the guest; a negative number gives them back. The guest is stopped once they
   * pass its memory limit plus one body of the largest size.
   */
  hold(bytes: number): void;
  /** Records that the guest drew random numbers, which a snapshot must not repeat. */
  noteRandomness(): void;
}

/**
 * A package of host interfaces. Each is named without its version, as in `wasi:io/poll`, and is built once for each
 * instance that imports it, in the shape that jco's glue calls.
 */
export type HostInterfaces = Record<string, (scope: Scope) => object>;

/** Makes a host function whose WIT type is a `result` return its error case. */
export function fail(error?: unknown): never {
  throw { payload: error };
}
