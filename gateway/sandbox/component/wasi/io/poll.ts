import type * as Wasi from "@bytecodealliance/preview2-shim/interfaces/wasi-io-poll";
import { now } from "../../../../core/clock.ts";
import type { Scope } from "../../capability.ts";

/** A condition and nothing more: no timer or listener stands behind it, so one that is dropped leaves nothing. */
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
    // One that is always ready must not keep the guest from hearing about the others.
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
