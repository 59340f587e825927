import type { Payload } from "../../../sdk/http/body.ts";
import { type Answer, DONE } from "../../../sdk/runtime/channel.ts";
import type { HostChannel, WitBody, WitReply } from "../../../sdk/runtime/module/driver.ts";
import { now } from "../../core/clock.ts";
import { answerFor, type CapabilityTable, eventFor, hear, splitAnswer } from "../channel.ts";
import type { ThreadJob } from "../thread/job.ts";
import type { HandlerCall } from "./code.ts";
import type { Scope } from "./scope.ts";

/** `mik:host/job` */
export interface JobHandler {
  handle(event: string, body: WitBody | undefined): HandlerCall;
}

function toWit(body: Payload | undefined): WitBody | undefined {
  return typeof body === "string" ? { tag: "text", val: body } : body && { tag: "bytes", val: body };
}

function toReply(question: number, answer?: Answer): WitReply {
  const [json, body] = answer && answer !== DONE ? splitAnswer(answer) : [];
  return { question, json, body: toWit(body) };
}

export function callJobHandler(handler: JobHandler, capabilities: CapabilityTable, job: ThreadJob): HandlerCall {
  const [event, body] = eventFor(capabilities, job);
  return handler.handle(event, toWit(body));
}

/** Drives a TypeScript module's channel: see wit/channel.wit. */
export function channelInterface(capabilities: CapabilityTable): (scope: Scope) => HostChannel {
  return (scope) => ({
    send(capability, json, body) {
      const heard = hear(capabilities, scope.job, capability, json, body?.val ?? "");
      return typeof heard === "number" ? toReply(heard) : toReply(0, heard);
    },
    next(timeoutMs) {
      const { job } = scope;
      scope.waitFor(() => job.answers.length > 0, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
      const message = job.takeAnswer();
      return message && toReply(message.question, answerFor(capabilities, job, message));
    },
  });
}
