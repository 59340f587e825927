/** Drives a module's channel, through the interfaces of wit/channel.wit. */
import type { Answer } from "../../../sdk/runtime/channel.ts";
import type { HostChannel, WitReply } from "../../../sdk/runtime/module/driver.ts";
import { now } from "../../core/clock.ts";
import { answerFor, type CapabilityTable, hear, splitAnswer } from "../channel.ts";
import type { Scope } from "./capability.ts";

/** `mik:host/job` */
export interface JobHandler {
  handle(event: string): void;
}

function toReply(question: number, answer: Answer): WitReply {
  const [json, body] = splitAnswer(answer);
  if (body === undefined) return { question, json, body };
  return { question, json, body: typeof body === "string" ? { tag: "text", val: body } : { tag: "bytes", val: body } };
}

export function channelInterface(capabilities: CapabilityTable): (scope: Scope) => HostChannel {
  return (scope) => ({
    send(capability, json, body) {
      const heard = hear(capabilities, scope.job, capability, json, body?.val ?? "");
      return typeof heard === "number" ? { question: heard, json: undefined, body: undefined } : toReply(0, heard);
    },
    next(timeoutMs) {
      const { job } = scope;
      scope.waitFor(() => job.answers.length > 0, now() + (timeoutMs ?? Number.POSITIVE_INFINITY));
      const message = job.takeAnswer();
      return message && toReply(message.question, answerFor(capabilities, job, message));
    },
  });
}
