/** `host.publish`, and the questions by which a socket's handlers act on their connection. */
import { type AnyBody, copyOf, defaultType, encodeBody, opensJson, type Payload, toBytes } from "../http/body.ts";
import type { JsonShape } from "../http/unread.ts";
import {
  type Answer,
  type Channel,
  DONE,
  type Fake,
  type GuestFault,
  type Message,
  nothing,
  type Port,
} from "../runtime/channel.ts";
import { checkOptions, NO_OPTIONS } from "../runtime/options.ts";
import { isKey, KEY_RULE, toEmitError } from "./events.ts";

/** The defaults of `[sockets]` that the test host applies too. */
export const SOCKET_DEFAULTS = { max_message_kb: 1024, max_state_kb: 16, max_channels: 100 };

/** RFC 6455, 7.4.1, and IANA's registry. */
export const CLOSE = { normal: 1000, goingAway: 1001, lost: 1006, policy: 1008, tooLarge: 1009, tryLater: 1013 };

export interface Closure {
  code: number;
  reason: string;
}

/** What has happened on an open connection. A message that has no `text` is binary, and is the event's body. */
export interface ConnectionEvent {
  id: string;
  /** As JSON. */
  state: string;
  text?: string;
  /** Set if `text` is JSON that may be left unread. */
  shape?: JsonShape | null;
  /** Set for a disconnect. */
  closed?: Closure;
}

/** The body of `send` is the message, and that of `keep` the state's JSON. To keep a state accepts a new connection. */
export type ClientAction =
  [verb: "send" | "keep"] | [verb: "join" | "leave", channel: string] | [verb: "close", code: number, reason: string];

export type SocketQuestion =
  /** Done as soon as the host hears of it, and not answered. */
  | ClientAction
  /** The same for one that has waited behind other questions, which is answered like them. */
  | [verb: "queued", action: ClientAction]
  /** Asks whether this request may become a connection. The answer is its id. */
  | [verb: "connect"]
  /** Checks and counts a message or an action that has to wait, so that its refusal comes where the code made it. */
  | [verb: "reserve"]
  /** The body is the message. */
  | [verb: "publish", channel: string];

export const PORT: Port = { name: "sockets", toError: toEmitError };

/** Text stays text, bytes stay bytes, and anything else becomes JSON. */
export function encodeData(data: unknown): Payload {
  if (data === undefined) throw new TypeError("A message cannot be undefined");
  return data === null ? "null" : encodeBody(data, defaultType(data));
}

export function checkChannel(name: unknown): string {
  if (!isKey(name)) throw new TypeError(`A channel's name ${KEY_RULE}`);
  return name;
}

const MAX_REASON_BYTES = 123;

/** Why a close frame cannot carry these, if it cannot. */
export function findCloseFault(code: unknown, reason: unknown): string | undefined {
  const isIn = (least: number, most: number): boolean => (code as number) >= least && (code as number) <= most;
  if (!Number.isInteger(code) || !(isIn(1000, 1003) || isIn(1007, 1014) || isIn(3000, 4999))) {
    return "A close code must be from 1000 to 1003, 1007 to 1014, or 3000 to 4999";
  }
  const fits = typeof reason === "string" && toBytes(reason).length <= MAX_REASON_BYTES;
  return fits ? undefined : `A reason for closing must be text of ${MAX_REASON_BYTES} bytes at most`;
}

export function messageTooLarge(maxBytes: number): GuestFault<"PAYLOAD_TOO_LARGE"> {
  return { code: "PAYLOAD_TOO_LARGE", detail: `A message may have ${maxBytes} bytes.` };
}

export function tooManyChannels(max: number): Closure {
  return { code: CLOSE.policy, reason: `A connection may be in ${max} channels.` };
}

export function stateTooLarge(maxBytes: number): Closure {
  return { code: CLOSE.policy, reason: `A connection's state may have ${maxBytes} bytes of JSON.` };
}

export interface SocketMembers {
  /**
   * Sends `data` to every connection that has joined `channel`. While a transaction is open, it leaves after the commit,
   * and only then. Rejects with an `EmitError`.
   */
  publish(channel: string, data: unknown): Promise<void>;
}

export function stub(channel: Channel): SocketMembers {
  function publish(name: string, data: unknown, options?: unknown): Promise<void> {
    function encode(): Message<SocketQuestion> {
      checkOptions("publish", options, NO_OPTIONS);
      return { value: ["publish", checkChannel(name)], body: encodeData(data) };
    }
    const open = channel.transactions;
    if (open.length === 0) return channel.askInOrder(PORT, encode, nothing);

    let held: Message;
    function reserve(): Message<SocketQuestion> {
      const { value, body } = encode();
      held = { value, body: copyOf(body) };
      return { value: ["reserve"], body };
    }
    // A guest cannot tell which of its transactions this code belongs to, so all of them must commit.
    let uncommitted = open.length;
    // The commit stands, whatever becomes of the message.
    const report = ({ message }: Error): unknown =>
      channel.now("log", { level: "error", message: `A publish failed after its commit. ${message}` });
    const release = (): unknown => --uncommitted === 0 && channel.askInOrder(PORT, () => held, nothing).catch(report);
    return channel.ask(PORT, reserve, () => {
      for (const releases of open) releases.push(release);
    });
  }
  return { publish };
}

export interface PublishedMessage {
  channel: string;
  /** A string, bytes, or what its JSON stands for. */
  data: AnyBody;
}

export interface TestSocketOptions {
  /** The list to record messages in. Contexts that share one share their channels. */
  published?: PublishedMessage[];
}

/** For each `published` list, the test's open sockets. */
const listeners = new WeakMap<PublishedMessage[], Set<(channel: string, message: Payload) => void>>();

export function listenersOf(published: PublishedMessage[]): Set<(channel: string, message: Payload) => void> {
  const known = listeners.get(published) ?? new Set();
  listeners.set(published, known);
  return known;
}

/** As a test sees a message: the JSON of an object or an array is parsed. */
export function decodeData(message: Payload): AnyBody {
  try {
    return typeof message === "string" && opensJson(message) ? JSON.parse(message) : message;
  } catch {
    return message;
  }
}

export function refuseTestMessage(message: Payload): GuestFault | undefined {
  const maxBytes = SOCKET_DEFAULTS.max_message_kb * 1024;
  return toBytes(message).length > maxBytes ? messageTooLarge(maxBytes) : undefined;
}

/** `published` has the messages of the guest, of its mocks, and of the test. */
export function fake({ published = [] }: TestSocketOptions): Fake<{ readonly published: PublishedMessage[] }> {
  function answer({ value: [verb, channel], body }: Message<[string, string]>): Answer {
    const refusal = refuseTestMessage(body);
    if (refusal || verb === "reserve") return refusal ?? DONE;
    published.push({ channel, data: decodeData(body) });
    for (const listener of listenersOf(published)) listener(channel, body);
    return DONE;
  }
  return { answer, members: { published } };
}
