/**
 * The module that the gateway's QuickJS evaluates once, for all scripts: the SDK, and the prelude on that engine's
 * natives. A string crosses there as a C string, so it can hold no U+0000. A text body that has one goes as JSON.
 */
import type { Payload } from "../http/body.ts";
import { type Answer, DONE } from "./channel.ts";
import { createPrelude } from "./prelude.ts";

export * from "./api.ts";

type NativeBody = string | ArrayBuffer | undefined;

export interface Natives {
  /** Gives the question's number, or the JSON of the answer without its body, or nothing for an empty answer. */
  send(capability: string, json: string, body?: NativeBody, isBodyJson?: 1): number | string | undefined;
  /** The body of the answer that `send` last gave. */
  takeBody(): NativeBody;
  /** The script's top-level code has run. */
  loaded(): void;
}

/** What the host calls. */
export interface Entries {
  /** `exports` is the script's namespace, or a promise of it. */
  load(exports: unknown): void;
  dispatch(event: string, body: NativeBody): void;
  deliver(question: number, json: string, body: NativeBody): void;
  tick(): number | undefined;
}

/** Taken before any script runs, so that one which replaces them can still answer. */
const { parse, stringify } = JSON;

function toBuffer(bytes: Uint8Array): ArrayBuffer {
  const { buffer } = bytes;
  return buffer instanceof ArrayBuffer && buffer.byteLength === bytes.length ? buffer : new Uint8Array(bytes).buffer;
}

function fromNative(body: NativeBody): Payload {
  return typeof body === "object" ? new Uint8Array(body) : (body ?? "");
}

function toAnswer(json: string, body: NativeBody): Answer {
  const answer = parse(json);
  if ("value" in answer) answer.body ??= fromNative(body);
  return answer;
}

export function connect(natives: Natives): Entries {
  function sendNatively(capability: string, json: string, body: Payload): number | string | undefined {
    if (body === "") return natives.send(capability, json);
    if (typeof body !== "string") return natives.send(capability, json, toBuffer(body));
    if (body.includes("\0")) return natives.send(capability, json, stringify(body), 1);
    return natives.send(capability, json, body.toWellFormed());
  }

  const prelude = createPrelude((capability, value, body) => {
    const sent = sendNatively(capability, stringify(value), body);
    return typeof sent === "string" ? toAnswer(sent, natives.takeBody()) : (sent ?? DONE);
  });

  return {
    async load(exports) {
      try {
        prelude.load(((await exports) as { default: unknown }).default);
        natives.loaded();
      } catch (thrown) {
        prelude.fail(thrown);
      }
    },
    dispatch: (event, body) => prelude.dispatch(parse(event), fromNative(body)),
    deliver: (question, json, body) => prelude.channel.deliver(question, toAnswer(json, body)),
    tick: prelude.tick,
  };
}
