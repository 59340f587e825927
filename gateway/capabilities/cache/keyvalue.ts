/** `wasi:keyvalue@0.2.0-draft`. A bucket is a cache that the module was granted. */

import { fail, type HostInterfaces, type Scope } from "../../sandbox/component/scope.ts";
import { askService } from "../services/capability.ts";
import type { Failure } from "../services/service.ts";
import type { KeyPage } from "./service.ts";

class Bucket {
  readonly stateless = true;
  readonly #scope: Scope;
  readonly #service: string;

  /** Fails unless the cache was granted. "default" also stands for the only one, as other runtimes have it. */
  static open(scope: Scope, identifier: string): Bucket {
    const bucket = new Bucket(scope, identifier);
    try {
      bucket.exists("probe");
      return bucket;
    } catch (thrown) {
      const isAbsent = (thrown as { payload?: { tag: string } }).payload?.tag === "no-such-store";
      if (isAbsent && identifier === "default") return Bucket.open(scope, "");
      throw thrown;
    }
  }

  constructor(scope: Scope, service: string) {
    this.#scope = scope;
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

  listKeys(cursor: bigint | undefined): KeyPage {
    return this.#ask("listKeys", String(cursor ?? 0));
  }

  increment(key: string, delta: bigint): bigint {
    return this.#ask("increment", key, delta);
  }

  getMany(keys: string[]): ([string, Uint8Array] | undefined)[] {
    let heldBytes = 0;
    return keys.map((key) => {
      const value = this.get(key);
      heldBytes += value?.length ?? 0;
      if (heldBytes > this.#scope.guest.memoryLimitBytes)
        fail({ tag: "other", val: "The values exceed the memory limit" });
      return value && [key, value];
    });
  }

  #ask<Result>(method: string, ...args: unknown[]): Result {
    try {
      return askService(this.#scope, "cache", this.#service, method, args);
    } catch (thrown) {
      const failure = (thrown as { payload?: Failure }).payload;
      if (!failure) throw thrown;
      return fail(
        failure.code === "SERVICE_NOT_FOUND" ? { tag: "no-such-store" } : { tag: "other", val: failure.message },
      );
    }
  }
}

export const wasiKeyvalue: HostInterfaces = {
  "wasi:keyvalue/store": (scope) => ({ Bucket, open: (identifier: string) => Bucket.open(scope, identifier) }),
  "wasi:keyvalue/atomics": () => ({
    increment: (bucket: Bucket, key: string, delta: bigint) => bucket.increment(key, delta),
  }),
  "wasi:keyvalue/batch": () => ({
    getMany: (bucket: Bucket, keys: string[]) => bucket.getMany(keys),
    setMany(bucket: Bucket, entries: [string, Uint8Array][]): void {
      for (const [key, value] of entries) bucket.set(key, value);
    },
    deleteMany(bucket: Bucket, keys: string[]): void {
      for (const key of keys) bucket.delete(key);
    },
  }),
};
