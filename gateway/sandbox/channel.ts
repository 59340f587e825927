import type { Payload } from "../../sdk/http/body.ts";
import {
  type Answer,
  type GuestFault,
  MESSAGE_TOO_LARGE,
  type Message,
  WHOLE_ANSWER,
} from "../../sdk/runtime/channel.ts";
import type { Fault } from "../core/fault.ts";
import type { HostInterfaces } from "./component/scope.ts";
import type { AnswerMessage, Guest } from "./protocol.ts";
import type { Checked, ThreadJob } from "./thread/job.ts";

/**
 * The half of a capability that runs on the guest's thread, where its time counts against the guest. A guest owns its
 * realm, so nothing that the SDK checked there is trusted. What these functions throw stops the guest.
 */
export interface ThreadCapability {
  /** Raises the limit on a question's JSON. */
  maxJsonChars?(guest: Guest): number;
  /** Answers at once, if it can. */
  inline?(question: Message, job: ThreadJob): Answer | undefined;
  /** Gives any other question in the form that its handler takes, on the HTTP thread. The value must be JSON. */
  check?(question: Message, job: ThreadJob): Checked | GuestFault;
  /** Gives the handler's answer in the form that the stub takes. */
  encode?(answer: Message<never, Uint8Array>, guest: Guest): Message;
  /** What the guest's caller gets if the guest does not catch this fault. By default, the guest has failed. */
  uncaught?(fault: Fault): Fault | undefined;
  /** Typed WIT interfaces onto the same handler, for other languages and for modules of earlier releases. */
  interfaces?: HostInterfaces;
}

export type CapabilityTable = ReadonlyMap<string, ThreadCapability>;

/** Parsing cannot be interrupted, so this bounds how far one question can overrun the guest's CPU limit. */
export const MAX_JSON_CHARS = 1024 * 1024;
/** How many of a job's latest faults are kept for relaying. One that goes uncaught is nearly always recent. */
const MAX_RELAYABLE = 128;

const EVENT: Message = { value: "event", body: "" };

/** The JSON of the event that starts a job, and the body that comes with it. */
export function eventFor(table: CapabilityTable, job: ThreadJob): [json: string, body: Payload | undefined] {
  const { value, body } = (table.get("job") as Required<ThreadCapability>).inline(EVENT, job) as Message;
  return [JSON.stringify(value), body || undefined];
}

/** Takes a guest's question. Gives its answer, or the number under which that will come. */
export function hear(
  table: CapabilityTable,
  job: ThreadJob,
  name: string,
  json: string,
  body: Payload,
): Answer | number {
  const capability = table.get(name);
  if (!capability) throw new TypeError("The guest asked for a capability that does not exist");
  const maxChars = capability.maxJsonChars?.(job.guest) ?? MAX_JSON_CHARS;
  if (json.length > maxChars) {
    return { code: MESSAGE_TOO_LARGE, detail: `A message to the host may have ${maxChars} characters of JSON` };
  }
  const question = { value: JSON.parse(json), body };
  const answer = capability.inline?.(question, job);
  if (answer) return answer;
  const checked = capability.check?.(question, job);
  if (!checked) throw new TypeError(`The guest asked "${name}" for something that it does not do`);
  return "code" in checked ? checked : job.ask(name, checked);
}

/** A handler's answer, as the guest is to get it. */
export function answerFor(table: CapabilityTable, job: ThreadJob, message: AnswerMessage): Answer {
  const capability = table.get(message.capability) as ThreadCapability;
  const { answer } = message;
  if ("code" in answer) {
    const relayed = capability.uncaught?.(answer as Fault);
    if (relayed) keepRelayable(job, message.question, { ...relayed, relayed: true });
    return { code: answer.code, detail: answer.detail, members: answer.members };
  }
  const { value, body } = answer;
  if (!(body instanceof Uint8Array)) return { value, body: "", stream: body.pipe };
  return capability.encode?.({ value: value as never, body }, job.guest) ?? { value, body };
}

function keepRelayable(job: ThreadJob, question: number, fault: Fault): void {
  job.relayable ??= new Map();
  const [oldest] = job.relayable.set(question, fault).keys();
  if (job.relayable.size > MAX_RELAYABLE) job.relayable.delete(oldest as number);
}

/** An answer's JSON, and its body if it has one. */
export function splitAnswer(answer: Answer): [json: string, body: Payload | undefined] {
  if ("code" in answer || answer.stream !== undefined) return [wholeAnswer(answer), undefined];
  const { value = null, body } = answer;
  return [JSON.stringify(value), body.length > 0 ? body : undefined];
}

/** For an answer whose body is text. */
export function wholeAnswer(answer: Answer): string {
  return WHOLE_ANSWER + JSON.stringify(answer);
}
