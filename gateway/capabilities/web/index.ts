import type { Platform } from "../../../sdk/capabilities/web.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { bytes, expect } from "../checks.ts";
import type { Capability } from "../index.ts";
import { platform } from "./platform.ts";

export function runPlatform({ value, body }: Message): Message {
  expect(Array.isArray(value) && Object.hasOwn(platform, value[0]), "an unknown function");
  const [name, first, ...rest] = value as [keyof Platform, ...unknown[]];
  // An empty body has no type of its own.
  const subject = first ?? (name === "decodeText" || name === "decodableLength" ? bytes(body) : body);
  const result = Reflect.apply(platform[name], platform, [subject, ...rest.map((each) => each ?? undefined)]);
  const isPayload = typeof result === "string" || result instanceof Uint8Array;
  return isPayload ? { value: typeof result, body: result as Payload } : { value: result, body: "" };
}

export const capability: Capability = {
  inline: runPlatform,
  interfaces: {
    "mik:host/json": () => ({ depth: platform.jsonDepth }),
    "mik:host/platform": () => platform,
  },
};
