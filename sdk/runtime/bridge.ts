/**
 * What crosses between the engine and the code inside it. A string crosses as a C string, so it holds no U+0000 and no
 * lone surrogate: structured data is JSON, which escapes both, and a body that holds either goes as bytes.
 */

import type { StepQuestion } from "../capabilities/steps.ts";
import type { Platform } from "../capabilities/web.ts";
import type { HeaderList } from "../http/headers.ts";
import type { ScriptRequest } from "./types.ts";

export type Crossing = string | number | ArrayBuffer | undefined;

/** The JSON of a `Value`. */
export type Json<Value> = string & { readonly holds?: Value };

export interface RequestHead {
  method: string;
  /** With the query. */
  path: string;
  headers: HeaderList;
}

export interface CallHead extends RequestHead {
  module: string;
  timeoutMs?: number;
}

export interface ResponseHead {
  status: number;
  headers: HeaderList;
}

/** What the guest can do. Those that return a number have asked a question, and that is its id. */
export interface Operations {
  /** The script's top-level code has run. */
  loaded(): void;
  call(head: Json<CallHead>, body: Crossing): number;
  emit(event: Json<string>, payload: Json<unknown>): number;
  step(question: Json<StepQuestion>): number;
  respond(head: Json<ResponseHead>, body: Crossing): void;
  /** `question` is the one whose refusal went uncaught, if that is what happened. */
  fail(cause: Json<string>, question: number | undefined): void;
  log(record: Json<object>): void;
}

/** The platform's functions take and give their strings as JSON. */
export type Natives = Operations & Record<keyof Platform, (...values: Crossing[]) => Crossing>;

/** What the host can do. After each, it runs the promise jobs. */
export interface Entries {
  /** `exports` is the script's namespace, or a promise of it. */
  load(exports: unknown, variables: Json<{ env: object; secrets: object }>): void;
  handle(request: Json<ScriptRequest>, body: Crossing): void;
  /** Responds with what the script declares about itself. */
  describe(): void;
  answer(question: number, value: Json<unknown>, body: Crossing): void;
  refuse(question: number, fault: Json<{ code: string; detail: string }>): void;
  /** Runs a timer if one is due, and gives 0. Otherwise gives the milliseconds until one is, if any is set. */
  tick(): number | undefined;
}
