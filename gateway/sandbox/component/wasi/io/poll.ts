import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-io-poll";
import { now } from "../../../../core/clock.ts";
import type { Scope } from "../../scope.ts";

/** Only a test for readiness. It has no timer or listener, so dropping it needs no clean-up. */
export class Pollable implements Wasi.Pollable {
  readonly #scope: Scope;
  readonly #isReady: () => boolean;
  /** When time alone makes it ready. */
  readonly #dueAt: number;

  constructor(scope: Scope, isReady: () => boolean, dueAt = Number.POSITIVE_INFINITY) {
    this.#scope = scope;
    this.#isReady = isReady;
    this.#dueAt = dueAt;
  }

  /** `time` is on the clock of `now()`. */
  static at(scope: Scope, time: number): Pollable {
    return new Pollable(scope, () => now() >= time, time);
  }

  static poll(scope: Scope, list: Pollable[]): Uint32Array {
    if (list.length === 0) scope.trap("polled an empty list");
    // Takes in pending messages first, so that a pollable that is always ready cannot starve the others.
    scope.isReady(() => list.every((pollable) => pollable.#isReady()));
    const dueAt = list.reduce((earliest, pollable) => Math.min(earliest, pollable.#dueAt), Number.POSITIVE_INFINITY);
    scope.waitFor(() => list.some((pollable) => pollable.#isReady()), dueAt);
    return Uint32Array.from(list.flatMap((pollable, index) => (pollable.#isReady() ? [index] : [])));
  }

  ready(): boolean {
    return this.#scope.isReady(this.#isReady);
  }

  block(): void {
    this.#scope.waitFor(this.#isReady, this.#dueAt);
  }
}
