import { type KvQuestion, MAX_LISTED_KEYS, refuseKv } from "../../../sdk/capabilities/kv.ts";
import type { Message } from "../../../sdk/runtime/channel.ts";
import { asBuffer, NO_BYTES } from "../../core/bytes.ts";
import { isOverload, overloaded } from "../../core/fault.ts";
import { isJson } from "../../core/text.ts";
import { bytes, expect, fieldsOf, number, optional, text } from "../checks.ts";
import type { Capability } from "../index.ts";

const VERBS: unknown[] = ["get", "set", "delete", "list", "incr"] satisfies KvQuestion["verb"][];

/** `text` would turn two keys that are not well formed into one. */
function exactText(value: unknown): string {
  text(value);
  return value as string;
}

export const capability: Capability = {
  check({ value, body: payload }) {
    const { verb, key, ttlSeconds, amount, after } = fieldsOf(value);
    expect(VERBS.includes(verb), "a malformed message");
    const question: KvQuestion = {
      verb: verb as KvQuestion["verb"],
      key: exactText(key),
      ttlSeconds: optional(ttlSeconds, number),
      amount: optional(amount, number) ?? 0,
      after: optional(after, exactText),
    };
    const count = question.amount as number;
    expect(
      Number.isSafeInteger(count) && (verb !== "list" || (count > 0 && count <= MAX_LISTED_KEYS)),
      "a malformed amount",
    );
    const body = verb === "set" ? bytes(payload) : NO_BYTES;
    const refusal = refuseKv(question, body.length);
    if (refusal) return refusal;
    expect(verb !== "set" || isJson(asBuffer(body).toString()), "a value that is not JSON");
    return { value: question, body };
  },
  encode: ({ value, body }: Message<never, Uint8Array>) => ({ value, body: asBuffer(body).toString() }),
  uncaught: (fault) => (isOverload(fault) ? overloaded(fault.detail) : undefined),
  open: async (parts) => (await import("./handler.ts")).kvHandler(parts),
};
