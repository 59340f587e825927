import { bytes, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import { type MethodCodec, numeric, serviceCapability, serviceInterface } from "../services/capability.ts";
import type { HostObject } from "../services/service.ts";

const METHODS: Record<string, MethodCodec> = {
  put: { args: ([key, contentType], body) => [text(key), bytes(body), text(contentType)] },
  get: {
    args: ([key]) => [text(key)],
    result: (found: HostObject | undefined) => ({
      value: found && { ...found, body: undefined },
      body: found?.body ?? "",
    }),
  },
  listObjects: { args: ([prefix, after, limit]) => [text(prefix), text(after), numeric(limit)] },
  delete: { args: ([key]) => [text(key)] },
  presignedUrl: { args: ([key, seconds]) => [text(key), numeric(seconds)] },
};

export const capability: Capability = {
  ...serviceCapability("storage", METHODS),
  interfaces: { "mik:host/storage": (scope) => serviceInterface(scope, "storage", METHODS) },
};
