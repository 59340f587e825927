import { isKey } from "../../../sdk/capabilities/events.ts";
import { findCloseFault, messageTooLarge } from "../../../sdk/capabilities/sockets.ts";
import type { Payload } from "../../../sdk/http/body.ts";
import { DONE, type GuestFault } from "../../../sdk/runtime/channel.ts";
import type { Checked, ThreadJob } from "../../sandbox/thread/job.ts";
import { bytes, expect, text } from "../checks.ts";
import type { Capability } from "../index.ts";

/** A question as its handler takes it. A message or a state is the body. */
export type CheckedQuestion =
  | [verb: "connect" | "keep"]
  | [verb: "send", isBinary: boolean]
  | [verb: "join" | "leave", channel: string]
  | [verb: "close", code: number, reason: string]
  | [verb: "publish", channel: string, isBinary: boolean];

const MAX_ACTIONS = 10_000;
/** Nothing holds a guest back while what it has sent is on its way, as an answer does for a publish. */
const MAX_SENT_BYTES = 16 * 2 ** 20;

const TOO_MANY: GuestFault = {
  code: "RATE_LIMITED",
  detail: `One call may publish, send, join and leave ${MAX_ACTIONS} times, and send ${MAX_SENT_BYTES / 2 ** 20} MB.`,
};

/** `held`: publishes that were counted before their commit, and so cannot be refused after it. */
const newTally = (): { actions: number; sentBytes: number; held: number } => ({ actions: 0, sentBytes: 0, held: 0 });

function checkPublish(verb: string, channel: unknown, payload: Payload, job: ThreadJob): Checked | GuestFault {
  expect(isKey(channel), "a malformed name for a channel");
  const body = bytes(payload);
  if (body.length > job.guest.maxMessageBytes) return messageTooLarge(job.guest.maxMessageBytes);
  const tally = job.local("sockets", newTally);
  if (verb === "publish" && tally.held > 0) tally.held--;
  else if (++tally.actions > MAX_ACTIONS) return TOO_MANY;
  if (verb === "hold") tally.held++;
  return { value: ["publish", channel, typeof payload !== "string"] satisfies CheckedQuestion, body };
}

function toAction(action: unknown[], payload: Payload): CheckedQuestion {
  const [verb, first, second] = action;
  if (verb === "send") return [verb, typeof payload !== "string"];
  if (verb === "keep") return [verb];
  if (verb === "close" && !findCloseFault(first, second)) return [verb, first as number, text(second)];
  expect((verb === "join" || verb === "leave") && isKey(first), "a malformed message");
  return [verb, first];
}

function checkAction(action: unknown, payload: Payload, job: ThreadJob): Checked | GuestFault {
  expect(Array.isArray(action), "a malformed message");
  const [value, body] = [toAction(action, payload), bytes(payload)];
  if (value[0] === "send" && body.length > job.guest.maxMessageBytes) return messageTooLarge(job.guest.maxMessageBytes);
  const tally = job.local("sockets", newTally);
  // The state is kept once, at the end, and so has one more turn than the rest.
  const [spareActions, spareBytes] = value[0] === "keep" ? [1, job.guest.maxBodyBytes] : [0, 0];
  if (tally.actions >= MAX_ACTIONS + spareActions || tally.sentBytes + body.length > MAX_SENT_BYTES + spareBytes)
    return TOO_MANY;
  tally.actions++;
  tally.sentBytes += body.length;
  return { value, body };
}

export const capability: Capability = {
  inline({ value, body }, job) {
    expect(Array.isArray(value), "a malformed message");
    const [verb, channel] = value;
    if (verb === "connect" || verb === "publish" || verb === "queued") return undefined;
    const checked = verb === "hold" ? checkPublish(verb, channel, body, job) : checkAction(value, body, job);
    if ("code" in checked) return checked;
    if (verb !== "hold") job.tell("sockets", checked);
    return DONE;
  },
  check({ value, body }, job) {
    const [verb, operand] = value as unknown[];
    if (verb === "connect") return { value: [verb] satisfies CheckedQuestion, body: bytes("") };
    return verb === "publish" ? checkPublish(verb, operand, body, job) : checkAction(operand, body, job);
  },
  // The handler refuses nothing but a connection, and that is for the client to hear of.
  uncaught: (fault) => fault,
  open: async (parts) => (await import("./handler.ts")).socketHandler(parts),
};
