import type { Answer } from "../../../sdk/runtime/channel.ts";
import type { HostChannel, WitReply } from "../../../sdk/runtime/module/driver.ts";
import { now } from "../../core/clock.ts";
import type { CapabilityTable } from "../channel.ts";
import { answerFor, hear, splitAnswer } from "../channel.ts";
import type { HostInterfaces, Scope } from "./scope.ts";
import { wasiCli } from "./wasi/cli.ts";
import { wasiClocks } from "./wasi/clocks.ts";
import { wasiConfig } from "./wasi/config.ts";
import { wasiFilesystem } from "./wasi/filesystem.ts";
import { wasiHttp } from "./wasi/http/index.ts";
import { wasiIo } from "./wasi/io/index.ts";
import { wasiLogging } from "./wasi/logging.ts";
import { wasiRandom } from "./wasi/random.ts";
import { wasiSockets } from "./wasi/sockets.ts";

/** `mik:host/job` */
export interface JobHandler {
  handle(event: string): void;
}

function toReply(question: number, answer: Answer): WitReply {
  const [json, body] = splitAnswer(answer);
  if (body === undefined) return { question, json, body };
  return { question, json, body: typeof body === "string" ? { tag: "text", val: body } : { tag: "bytes", val: body } };
}

/** Drives a TypeScript module's channel: see wit/channel.wit. */
function channelInterface(capabilities: CapabilityTable): (scope: Scope) => HostChannel {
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

const WASI: HostInterfaces = {
  ...wasiCli,
  ...wasiClocks,
  ...wasiConfig,
  ...wasiFilesystem,
  ...wasiHttp,
  ...wasiIo,
  ...wasiLogging,
  ...wasiRandom,
  ...wasiSockets,
};

/** Everything that a component may import. */
export function hostInterfaces(capabilities: CapabilityTable): HostInterfaces {
  const typed = Array.from(capabilities.values(), ({ interfaces }) => interfaces);
  return Object.assign({ "mik:host/channel": channelInterface(capabilities) }, ...typed, WASI);
}
