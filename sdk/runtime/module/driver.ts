/**
 * The prelude, on the WIT interface `channel`. Importing this defines the globals.
 *
 * A module's top level runs during the build, where there is no host to call. So the build runs it twice: a rehearsal
 * has a host and records its answers, and the run that is snapshotted replays them.
 */
import host from "mik:host/channel@0.1.0";
import type { Maybe, WebQuestion } from "../../capabilities/web.ts";
import type { Payload } from "../../http/body.ts";
import { MAX_JSON_DEPTH } from "../../http/json.ts";
import { type Answer, DONE, type Message, parse, readAnswer, stringify } from "../channel.ts";
import { createPrelude } from "../prelude.ts";

export type WitBody = { tag: "text"; val: string } | { tag: "bytes"; val: Uint8Array };

export interface WitReply {
  question: number;
  json: Maybe<string>;
  body: Maybe<WitBody>;
}

export interface HostChannel {
  send(capability: string, json: string, body: Maybe<WitBody>): WitReply;
  next(timeoutMs: Maybe<number>): Maybe<WitReply>;
}

/** The host's answers by question, as JSON data. Bytes are arrays. */
export type Recording = Record<string, Message<unknown, string | number[]>>;

/** The build defines it on the bundle's first line. Undefined in the rehearsal. */
declare const MIK_RECORDING: Recording | undefined;

export const isRehearsal: boolean = MIK_RECORDING === undefined;
export const recording: Recording = MIK_RECORDING ?? {};

/** Whether requests have begun, and with them the real host. */
let isServing = false;

export function beginServing(): void {
  isServing = true;
}

export function notAtTopLevel(what: string): Error {
  return new Error(
    `${what} cannot be used at the top level, which runs once, during the build. Move it into a handler`,
  );
}

export function toAnswer({ json, body }: WitReply): Answer {
  return json ? readAnswer(json, body?.val ?? "") : DONE;
}

function send(capability: string, value: unknown, body: Payload): Answer | number {
  // A lone surrogate cannot cross the component boundary: it would trap.
  const sent: WitBody =
    typeof body === "string" ? { tag: "text", val: body.toWellFormed() } : { tag: "bytes", val: body };
  const reply = host.send(capability, stringify(value), body === "" ? null : sent);
  return reply.question || toAnswer(reply);
}

/** The top level has no `host`, so it reaches only the globals: `web`, and `log`, which is dropped. */
function replay(capability: string, value: unknown, body: Payload): Answer {
  if (capability !== "web") return DONE;
  // They would be the same for every request, and readable in the built file.
  if ((value as WebQuestion)[0] === "randomBytes") throw notAtTopLevel("crypto");
  const toData = (payload: Payload): string | number[] => (typeof payload === "string" ? payload : [...payload]);
  const question = stringify([value, toData(body)]);
  if (isRehearsal) {
    const answer = send(capability, value, body) as Message;
    recording[question] = { value: answer.value, body: toData(answer.body ?? "") };
  }
  const answer = recording[question];
  if (!answer) throw notAtTopLevel("A URL or text conversion whose input changes from run to run");
  return { value: answer.value, body: typeof answer.body === "string" ? answer.body : Uint8Array.from(answer.body) };
}

const engineRandom = Math.random;

export const prelude = createPrelude((capability, value, body) => (isServing ? send : replay)(capability, value, body));

// Libraries draw numbers as they load. The engine's generator serves those, but its seed is frozen in the snapshot.
const hostRandom = Math.random;
Math.random = () => (isServing ? hostRandom() : engineRandom());

// This engine does not watch its stack. Deep nesting would trap, so any caller could open the module's breaker.
JSON.parse = (given, reviver) => {
  const text = String(given);
  if (text.length > MAX_JSON_DEPTH && isServing && (prelude.platform.jsonDepth(text) as number) > MAX_JSON_DEPTH) {
    throw new SyntaxError(`The JSON is nested more than ${MAX_JSON_DEPTH} deep`);
  }
  return parse(text, reviver);
};
