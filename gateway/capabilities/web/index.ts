import type { Platform, WebQuestion } from "../../../sdk/capabilities/web.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import { DONE, type Message } from "../../../sdk/runtime/channel.ts";
import type { ThreadJob } from "../../sandbox/thread/job.ts";
import { bytes, expect, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";
import { platform } from "./platform.ts";

const TAKE_BYTES = ["decodeText", "decodableLength", "decodeContent", "hash", "splitMultipart"];
/** An input this long may take milliseconds, and so may any that is to be decompressed. */
const LONG_INPUT = 1024 * 1024;

export function runPlatform({ value, body }: Message): Message {
  expect(Array.isArray(value) && Object.hasOwn(platform, value[0]), "an unknown function");
  const [name, length, second, third] = value as [keyof Platform, ...unknown[]];
  // The platform's limits go by `length`, which is the size only of a string or of bytes.
  const takesBytes = TAKE_BYTES.includes(name);
  const first = name === "randomBytes" ? number(length) : takesBytes ? bytes(body) : text(body);
  const args = [first, optional(second, text), takesBytes ? optional(third, number) : optional(third, text)];
  const result = Reflect.apply(platform[name], platform, args);
  const isPayload = typeof result === "string" || result instanceof Uint8Array;
  return isPayload ? { value: typeof result, body: result as Payload } : { value: result, body: "" };
}

/** The limits on a request's body are the guest's own, and may be above those of the platform. */
function isOverLimit({ value, body }: Message, { guest }: ThreadJob): boolean {
  const name = (value as WebQuestion | null)?.[0];
  if (name === "readJson") return body.length > guest.maxJsonBytes;
  return name === "splitMultipart" && body.length > guest.maxBodyBytes;
}

/** The functions that a component may import directly. The two that are left out would bypass `isOverLimit`. */
const { readJson: _readJson, splitMultipart: _splitMultipart, ...importable } = platform;

export const capability: Capability = {
  inline(question, job) {
    if (question.body.length > LONG_INPUT || (question.value as WebQuestion | null)?.[0] === "decodeContent")
      job.budget.beginHostWork();
    return isOverLimit(question, job) ? DONE : runPlatform(question);
  },
  interfaces: {
    "mik:host/json": () => ({ depth: platform.jsonDepth }),
    "mik:host/platform": () => importable,
  },
};
