/**
 * `wasi:keyvalue@0.2.0-draft` and `0.2.0-draft2`. A bucket is a cache that the module was granted. The glue converts
 * cursors and counts to either version's types.
 */

import { type Coroutine, fail, type HostInterfaces, type Scope } from "../../sandbox/component/scope.ts";
import { askingService } from "../services/capability.ts";
import type { Failure } from "../services/service.ts";
import type { Conflict, KeyPage } from "./service.ts";

class Bucket {
  readonly stateless = true;
  readonly scope: Scope;
  readonly #service: string;

  /** Fails unless the cache was granted. "default" also stands for the only one, as other runtimes have it. */
  static *opening(scope: Scope, identifier: string): Coroutine<Bucket> {
    const bucket = new Bucket(scope, identifier);
    try {
      yield* bucket.asking("exists", "probe");
      return bucket;
    } catch (thrown) {
      const isAbsent = (thrown as { payload?: { tag: string } }).payload?.tag === "no-such-store";
      if (isAbsent && identifier === "default") return yield* Bucket.opening(scope, "");
      throw thrown;
    }
  }

  constructor(scope: Scope, service: string) {
    this.scope = scope;
    this.#service = service;
  }

  get(key: string): Uint8Array | undefined {
    return this.#ask("get", key);
  }

  set(key: string, value: Uint8Array): void {
    this.#ask("set", key, value);
  }

  delete(key: string): void {
    this.#ask("delete", key);
  }

  exists(key: string): boolean {
    return this.#ask("exists", key);
  }

  listKeys(cursor: bigint | string | undefined): KeyPage {
    return this.#ask("listKeys", String(cursor ?? 0));
  }

  increment(key: string, delta: bigint): bigint {
    return this.#ask("increment", key, delta);
  }

  *gettingMany(keys: string[]): Coroutine<([string, Uint8Array] | undefined)[]> {
    const found: ([string, Uint8Array] | undefined)[] = [];
    let heldBytes = 0;
    for (const key of keys) {
      const value = yield* this.asking<Uint8Array | undefined>("get", key);
      heldBytes += value?.length ?? 0;
      if (heldBytes > this.scope.guest.memoryLimitBytes)
        fail({ tag: "other", val: "The values exceed the memory limit" });
      found.push(value && [key, value]);
    }
    return found;
  }

  *askingEach(method: string, calls: unknown[][]): Coroutine<void> {
    for (const args of calls) yield* this.asking(method, ...args);
  }

  *asking<Result>(method: string, ...args: unknown[]): Coroutine<Result> {
    try {
      return yield* askingService<Result>(this.scope, "cache", this.#service, method, args);
    } catch (thrown) {
      const failure = (thrown as { payload?: Failure }).payload;
      if (!failure) throw thrown;
      return fail(
        failure.code === "SERVICE_NOT_FOUND" ? { tag: "no-such-store" } : { tag: "other", val: failure.message },
      );
    }
  }

  #ask<Result>(method: string, ...args: unknown[]): Result {
    return this.scope.perform(this.asking<Result>(method, ...args));
  }
}

/** The value that a key had, which `swap` replaces only if the key still has it. */
class Cas {
  readonly #bucket: Bucket;
  readonly #key: string;
  readonly #value: Uint8Array | undefined;

  static new(bucket: Bucket, key: string): Cas {
    return new Cas(bucket, key, bucket.get(key));
  }

  constructor(bucket: Bucket, key: string, value: Uint8Array | undefined) {
    this.#bucket = bucket;
    this.#key = key;
    this.#value = value;
    this.#bucket.scope.hold(this.#heldBytes);
  }

  current(): Uint8Array | undefined {
    return this.#value;
  }

  /** Consumes this handle, however it ends. */
  *swapping(value: Uint8Array): Coroutine<void> {
    let conflict: Conflict | undefined;
    try {
      conflict = yield* this.#bucket.asking<Conflict | undefined>("swap", this.#key, this.#value, value);
    } catch (thrown) {
      const { payload } = thrown as { payload?: unknown };
      if (!payload) throw thrown;
      fail({ tag: "store-error", val: payload });
    } finally {
      this[Symbol.dispose]();
    }
    if (conflict) fail({ tag: "cas-failed", val: new Cas(this.#bucket, this.#key, conflict.current) });
  }

  [Symbol.dispose](): void {
    this.#bucket.scope.hold(-this.#heldBytes);
  }

  get #heldBytes(): number {
    return this.#key.length + (this.#value?.length ?? 0);
  }
}

export const wasiKeyvalue: HostInterfaces = {
  "wasi:keyvalue/store": (scope) => ({
    Bucket,
    open: (identifier: string) => scope.perform(Bucket.opening(scope, identifier)),
  }),
  "wasi:keyvalue/atomics": (scope) => ({
    Cas,
    swap: (cas: Cas, value: Uint8Array) => scope.perform(cas.swapping(value)),
    increment: (bucket: Bucket, key: string, delta: bigint) => bucket.increment(key, delta),
  }),
  "wasi:keyvalue/batch": (scope) => ({
    getMany: (bucket: Bucket, keys: string[]) => scope.perform(bucket.gettingMany(keys)),
    setMany: (bucket: Bucket, entries: [string, Uint8Array][]) => scope.perform(bucket.askingEach("set", entries)),
    deleteMany: (bucket: Bucket, keys: string[]) =>
      scope.perform(
        bucket.askingEach(
          "delete",
          keys.map((key) => [key]),
        ),
      ),
  }),
};
