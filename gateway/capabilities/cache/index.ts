import { bytes, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import { type MethodCodec, numeric, serviceCapability, serviceInterface } from "../services/capability.ts";
import { wasiKeyvalue } from "./keyvalue.ts";

const METHODS: Record<string, MethodCodec> = {
  get: {
    args: ([key]) => [text(key)],
    result: (found: Uint8Array | undefined) => ({ value: !!found, body: found ?? "" }),
  },
  set: { args: ([key, ttl], body) => [text(key), bytes(body), optional(ttl, numeric)] },
  delete: { args: ([key]) => [text(key)] },
  exists: { args: ([key]) => [text(key)] },
  increment: {
    args: ([key, by, ttl]) => [text(key), BigInt(number(by)), optional(ttl, numeric)],
    result: (count: bigint) => ({ value: String(count), body: "" }),
  },
};

export const capability: Capability = {
  ...serviceCapability("cache", METHODS),
  interfaces: { "mik:host/cache": (scope) => serviceInterface(scope, "cache", METHODS), ...wasiKeyvalue },
};
