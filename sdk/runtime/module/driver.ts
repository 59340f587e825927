/**
 * The prelude, on the WIT interface `channel`. Importing this defines the globals.
 *
 * A module's top level runs during the build, where there is no host to call. So the build runs it twice: a dry run
 * has a host and records its answers, and the run that is snapshotted replays them.
 */
import host from "mik:host/channel@0.1.0";
import type { Maybe } from "../../capabilities/web.ts";
import type { Payload } from "../../http/body.ts";
import { MAX_JSON_DEPTH } from "../../http/json.ts";
import { platform } from "../../web/host.ts";
import { forgetZone } from "../../web/language/date.ts";
import { recordMatches } from "../../web/language/regexp.ts";
import { type Answer, DONE, parse, readAnswer, stringify } from "../channel.ts";
import { createPrelude } from "../prelude.ts";
import { NOT_AT_TOP_LEVEL, type Recording } from "./dry-run.ts";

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

/** The build defines it on the bundle's first line. Undefined in the dry run. */
declare const MIK_RECORDING: Recording | undefined;

export const isDryRun: boolean = MIK_RECORDING === undefined;
export const recording: Recording = MIK_RECORDING ?? {};

/** Whether requests have begun, and with them the real host. */
let isServing = false;

/** The latest use of what the top level may not use. It fails the build even where it only rejected a promise. */
export let refusal: Error | undefined;

export function beginServing(): void {
  isServing = true;
  forgetZone();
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

/** The top level has no `host`, so it reaches only the globals. What it logs is dropped. */
function replay(capability: string, value: unknown, body: Payload): Answer {
  if (capability === "log") return DONE;
  const toData = (payload: Payload): string | number[] => (typeof payload === "string" ? payload : [...payload]);
  const question = stringify([value, toData(body)]);
  if (isDryRun) {
    const answer = send(capability, value, body) as Answer;
    recording[question] = "code" in answer ? answer : { value: answer.value, body: toData(answer.body ?? "") };
  }
  const answer = recording[question];
  if (!answer) throw notAtTopLevel("A conversion whose input changes from run to run");
  if (!("code" in answer)) {
    return { value: answer.value, body: typeof answer.body === "string" ? answer.body : Uint8Array.from(answer.body) };
  }
  if (answer.code === NOT_AT_TOP_LEVEL) {
    const error = notAtTopLevel(answer.detail);
    // A library may try for random values as it loads, and do without.
    if (capability !== "web") refusal = error;
    throw error;
  }
  return answer;
}

const engineRandom = Math.random;

export const prelude = createPrelude((capability, value, body) => (isServing ? send : replay)(capability, value, body));

recordMatches();

// Libraries draw numbers as they load. The engine's generator serves those, but its seed is frozen in the snapshot.
const hostRandom = Math.random;
Math.random = () => (isServing ? hostRandom() : engineRandom());

// This engine does not watch its stack. Deep nesting would trap, so any caller could open the module's breaker.
JSON.parse = (given, reviver) => {
  const text = String(given);
  if (text.length > MAX_JSON_DEPTH && isServing && (platform.jsonDepth(text) as number) > MAX_JSON_DEPTH) {
    throw new SyntaxError(`The JSON is nested more than ${MAX_JSON_DEPTH} deep`);
  }
  return parse(text, reviver);
};
