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
/** The most that one call may send. Unlike a publish, a send is not answered, so nothing else slows the guest down. */
const MAX_SENT_BYTES = 16 * 2 ** 20;

const TOO_MANY: GuestFault = {
  code: "RATE_LIMITED",
  detail: `One call may publish, send, join and leave ${MAX_ACTIONS} times, and send ${MAX_SENT_BYTES / 2 ** 20} MB.`,
};

/** A state is cut to this length. It is above any `max_state_kb`, so the connection still refuses it. */
const STATE_CLIP_BYTES = 2 ** 20 + 1;

interface Tally {
  actions: number;
  sentBytes: number;
  /** Those that were counted when the guest's code made them, and so cannot be refused when their turn comes. */
  reserved: number;
  hasKept: boolean;
}

const newTally = (): Tally => ({ actions: 0, sentBytes: 0, reserved: 0, hasKept: false });

/** Counts a publish or an action, or gives why there may be none. */
function count({ length }: Uint8Array, job: ThreadJob, when: "now" | "later" | "reserved"): GuestFault | undefined {
  if (length > job.guest.maxMessageBytes) return messageTooLarge(job.guest.maxMessageBytes);
  const tally = job.local("sockets", newTally);
  if (when === "reserved" && tally.reserved > 0) return void tally.reserved--;
  if (tally.actions >= MAX_ACTIONS || (when === "now" && tally.sentBytes + length > MAX_SENT_BYTES)) return TOO_MANY;
  tally.actions++;
  if (when === "now") tally.sentBytes += length;
  if (when === "later") tally.reserved++;
  return undefined;
}

function checkPublish(channel: unknown, payload: Payload, job: ThreadJob): Checked | GuestFault {
  expect(isKey(channel), "a malformed name for a channel");
  const body = bytes(payload);
  const refusal = count(body, job, "reserved");
  // Its promise is often not awaited.
  if (refusal) job.log({ level: "warn", message: `A publish was refused. ${refusal.detail}` });
  return refusal ?? { value: ["publish", channel, typeof payload !== "string"] satisfies CheckedQuestion, body };
}

function toAction(action: unknown[], payload: Payload): CheckedQuestion {
  const [verb, first, second] = action;
  if (verb === "send") return [verb, typeof payload !== "string"];
  if (verb === "keep") return [verb];
  if (verb === "close" && !findCloseFault(first, second)) return [verb, first as number, text(second)];
  expect((verb === "join" || verb === "leave") && isKey(first), "a malformed message");
  return [verb, first];
}

function checkAction(
  action: unknown,
  payload: Payload,
  job: ThreadJob,
  when: "now" | "reserved",
): Checked | GuestFault {
  expect(Array.isArray(action), "a malformed message");
  const [value, body] = [toAction(action, payload), bytes(payload)];
  if (value[0] !== "keep") return count(body, job, when) ?? { value, body };
  const tally = job.local("sockets", newTally);
  expect(!tally.hasKept, "a second state");
  tally.hasKept = true;
  return { value, body: body.subarray(0, STATE_CLIP_BYTES) };
}

export const capability: Capability = {
  inline({ value, body }, job) {
    expect(Array.isArray(value), "a malformed message");
    const [verb] = value;
    if (verb === "connect" || verb === "publish" || verb === "queued") return undefined;
    if (verb === "reserve") return count(bytes(body), job, "later") ?? DONE;
    const checked = checkAction(value, body, job, "now");
    if ("code" in checked) return checked;
    job.tell("sockets", checked);
    return DONE;
  },
  check({ value, body }, job) {
    const [verb, operand] = value as unknown[];
    if (verb === "connect") return { value: [verb] satisfies CheckedQuestion, body: bytes("") };
    return verb === "publish" ? checkPublish(operand, body, job) : checkAction(operand, body, job, "reserved");
  },
  // The handler refuses only a connection, or for want of room. Both are for the client to hear of.
  uncaught: (fault) => fault,
  open: async (parts) => (await import("./handler.ts")).socketHandler(parts),
};
