import { isKey, MAX_VALUE_BYTES } from "../../../sdk/capabilities/events.ts";
import {
  findStepFault,
  MAX_FAILURE_CHARS,
  type StepFailure,
  type StepOptions,
  type StepQuestion,
  type WaitRequest,
} from "../../../sdk/runtime/step-protocol.ts";
import { NO_BYTES } from "../../core/bytes.ts";
import { expect, fieldsOf, list, optional, text, when } from "../checks.ts";
import type { Capability } from "../index.ts";

function readFailure(failure: unknown): StepFailure {
  const { name, message, code, stack, members } = fieldsOf(failure);
  const read = (text: unknown): string | undefined =>
    typeof text === "string" ? text.slice(0, MAX_FAILURE_CHARS) : undefined;
  return {
    name: read(name) ?? "Error",
    message: read(message) ?? "",
    code: read(code),
    stack: read(stack),
    members: read(members),
  };
}

/** A page is checked by the handler, which says what is wrong with it. */
function readWait(value: unknown): WaitRequest {
  const { kind, until, key, page, validates } = fieldsOf(value);
  if (kind === "sleep") return { kind, until: when(until) };
  if (kind === "page") return { kind, page: text(page), validates: validates === true };
  expect(kind === "signal" && isKey(key), "a malformed wait");
  return { kind, key, until: optional(until, when) };
}

function readQuestion(value: unknown): StepQuestion {
  const { verb, name: written, result, failure, ...rest } = fieldsOf(value);
  if (verb === "history" || verb === "pause") return { verb };
  if (verb === "next") return { verb, names: list(rest.names, text), hasWork: rest.hasWork === true };
  if (verb === "checked") return { verb, returned: optional(rest.returned, text) };
  const { retries, backoffMs }: StepOptions = rest;
  expect(!findStepFault(written, { retries, backoffMs }), "a malformed step");
  const name = written as string;
  if (verb === "wait") return { verb, name, request: readWait(rest.request) };
  if (verb === "begin") return { verb, name, onlyIfSpent: rest.onlyIfSpent === true };
  if (verb === "begun" || verb === "uncaught") return { verb, name };
  if (verb === "fail")
    return { verb, name, failure: readFailure(failure), retries, backoffMs, isUndo: rest.isUndo === true };
  expect(verb === "finish" && typeof result === "string" && result.length <= MAX_VALUE_BYTES, "a malformed step");
  return { verb, name, result, hasUndo: rest.hasUndo === true };
}

export const capability: Capability = {
  check: ({ value }) => ({ value: readQuestion(value), body: NO_BYTES }),
  uncaught: (fault) => fault,
  open: async (parts) => (await import("./handler.ts")).stepsHandler(parts),
};
