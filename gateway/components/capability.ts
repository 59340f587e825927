import type { Guest } from "../sandbox/protocol.ts";
import type { Call } from "../sandbox/runtime.ts";

/** What host functions know about the instance that imports them. */
export interface Scope {
  readonly guest: Guest;
  /** The call in progress. An instance serves many, so read this at each use. */
  readonly call: Call;
  /** Runs when the call in progress ends, however it ends. */
  defer(cleanUp: () => void): void;
  /**
   * Blocks the thread until `ready` holds or the clock reaches `until`. When the call must stop, it does not return:
   * the guest is unwound.
   */
  waitFor(ready: () => boolean, until?: number): void;
}

/**
 * A package of host interfaces. Each is named without its version, as in `wasi:io/poll`, and is built once for each
 * instance that imports it, in the shape that jco's glue calls.
 */
export type Capability = Record<string, (scope: Scope) => object>;
