/** The host's functions that a script's prelude can call. */
import type { Operations } from "../../../sdk/runtime/bridge.ts";
import { platform } from "../../capabilities/web/platform.ts";
import type { Guest, GuestResponse, Operation, Question } from "../protocol.ts";
import type { Call } from "../runtime.ts";
import type { Value } from "./engine/realm.ts";
import { readCall, readEmission, readLogRecord, readResponse, readStep, readText } from "./messages.ts";

/** The call in progress, as host functions see it. */
export interface NativeScope {
  readonly guest: Guest;
  readonly call: Call;
  /** Gives the question's id, under which the guest will get the answer. */
  ask<Name extends Operation>(operation: Name, question: Question<Name>): number;
  markLoaded(): void;
  respond(response: GuestResponse<Uint8Array>): void;
  fail(cause: string, question: Value): void;
}

type Native = (scope: NativeScope, ...values: Value[]) => unknown;

const operations: Record<keyof Operations, Native> = {
  loaded: (scope) => scope.markLoaded(),
  call: (scope, head, body) => scope.ask("call", readCall(head, body)),
  emit: (scope, event, payload) => scope.ask("emit", readEmission(event, payload)),
  step: (scope, question) => scope.ask("step", readStep(question)),
  respond: (scope, head, body) => scope.respond(readResponse(head, body, scope.guest.maxBodyBytes)),
  fail: (scope, cause, question) => scope.fail(readText(cause), question),
  log: (scope, record) => scope.call.log(readLogRecord(record)),
};

function fromPlatform(work: (...values: never[]) => Value): Native {
  return (_scope, ...values) => {
    const result = work(...(values.map((value) => (typeof value === "string" ? readText(value) : value)) as never[]));
    return typeof result === "string" ? JSON.stringify(result) : result;
  };
}

export const NATIVES = new Map<string, Native>([
  ...Object.entries(operations),
  ...Object.entries(platform).map(([name, work]): [string, Native] => [name, fromPlatform(work)]),
]);
