/** `host.emit`: stores an event, with a run for each script that subscribes to it. */
import type { Transaction } from "../data/types.ts";
import type { AnyBody } from "../http/body.ts";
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
import { type Duration, endOf, toWhen, type When } from "../runtime/duration.ts";
import { checkOptions } from "../runtime/options.ts";

/** The limit on an event's payload, a run's input, and the result of a step or a run, each as JSON. */
export const MAX_VALUE_BYTES = 256 * 1024;

export type EmitErrorCode = "NOT_FOUND" | "FORBIDDEN" | "PAYLOAD_TOO_LARGE" | "RATE_LIMITED" | "UNAVAILABLE";

/** Why an event or a signal was not stored. */
export class EmitError extends Error {
  override readonly name = "EmitError";
  readonly code: EmitErrorCode;

  constructor(code: EmitErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/**
 * For an event or a signal from inside a transaction. Before the commit the gateway checks it, and makes it part of the
 * transaction. After the commit the guest waits for it to be stored.
 */
export type Phase = "before-commit" | "after-commit";

/** The message's body is the payload, as JSON. */
export interface EmitQuestion {
  event: string;
  /** The id of the tenant whose subscribers it also starts. */
  tenant?: string;
  delay?: When;
  id?: string;
  phase?: Phase;
}

const MAX_KEY_CHARS = 200;
export const KEY_RULE = `must be 1 to ${MAX_KEY_CHARS} characters of printable text`;

/** Whether it can be a signal's key, or the id of an event or a run. */
export function isKey(key: unknown): key is string {
  return typeof key === "string" && key !== "" && key.length <= MAX_KEY_CHARS && !/[\p{Cc}\p{Cs}]/u.test(key);
}

export interface EmitOptions {
  /** Also starts this one tenant's subscribers, if the event has `tenants = true`. Without it, no tenant hears the event. */
  tenant?: string | null | undefined;
  /** Its runs wait this long, or until this time, before they start. */
  delay?: Duration | Date | undefined;
  /** The same event with the same id starts nothing again, for as long as its runs are kept. */
  id?: string | undefined;
}

export interface EventMembers {
  /**
   * Resolves once the event is stored. In a transactional route it is stored after the commit, and only then. Rejects
   * with an `EmitError`.
   */
  emit(event: string, payload?: unknown, options?: EmitOptions): Promise<void>;
}

export function toEmitError({ code, detail }: GuestFault): EmitError {
  return new EmitError(code as EmitErrorCode, detail);
}

const PORT: Port = { name: "events", toError: toEmitError };

type EmitArguments = [event: string, payload?: unknown, options?: EmitOptions];

const OPTIONS = ["tenant", "delay", "id"];

/** `whose` begins the message. The host counts bytes: this spares it a text that is too long by any count. */
export function encodePayload(whose: string, payload: unknown): string {
  const json = JSON.stringify(payload) ?? "null";
  if (json.length <= MAX_VALUE_BYTES) return json;
  throw new EmitError("PAYLOAD_TOO_LARGE", `${whose} payload may have ${MAX_VALUE_BYTES} bytes of JSON.`);
}

function encode([event, payload, options]: EmitArguments): Message<EmitQuestion> {
  checkOptions("emit", options, OPTIONS);
  if (typeof event !== "string") throw new TypeError("emit takes the name of an event");
  const tenant = options?.tenant ?? undefined;
  if (tenant !== undefined && typeof tenant !== "string")
    throw new TypeError("An event's tenant is an id, which is a string");
  const { id, delay: given } = options ?? {};
  if (id !== undefined && !isKey(id)) throw new TypeError(`An event's id ${KEY_RULE}`);
  const delay = given === undefined ? undefined : toWhen("An event's delay", given);
  return { value: { event, tenant, delay, id }, body: encodePayload("An event's", payload) };
}

export function stub(channel: Channel): EventMembers {
  return { emit: (...args) => channel.ask(PORT, () => encode(args), nothing) };
}

/** Keeps its place among the route's statements, so a refused event is known while `tx` can still be rolled back. */
export function sendFromRoute(
  channel: Channel,
  port: Port,
  tx: Transaction | undefined,
  toMessage: () => Message<object>,
): Promise<void> {
  let sent: Message<object> | undefined;
  const inPhase = (phase: Phase | undefined) => (): Message => {
    sent ??= toMessage();
    return { value: { ...sent.value, phase }, body: sent.body };
  };
  return channel.askInOrder(port, inPhase(tx && "before-commit"), () =>
    tx?.afterCommit(() => channel.askInOrder(port, inPhase("after-commit"), nothing)),
  );
}

export function emitFromRoute(channel: Channel, tx: Transaction | undefined, args: EmitArguments): Promise<void> {
  return sendFromRoute(channel, PORT, tx, () => encode(args));
}

export function undeclaredEvent(event: string): GuestFault<"NOT_FOUND"> {
  return { code: "NOT_FOUND", detail: `The event ${JSON.stringify(event.slice(0, 100))} is not declared in mik.toml.` };
}

export interface EmittedEvent {
  event: string;
  payload: AnyBody;
  /** Present if it was emitted for a tenant. */
  tenant?: string;
  /** Each is present if it was given. */
  delayMs?: number;
  id?: string;
}

export interface TestEventOptions {
  /** The events that mik.toml declares. Any other is then refused, as in the gateway. Default: all are taken. */
  events?: readonly string[];
  /** The list to record events in, for several contexts to share. */
  emitted?: EmittedEvent[];
}

/** `emitted` has the events of the guest, and of the mocks that it called. */
export function fake({ events, emitted = [] }: TestEventOptions): Fake<{ readonly emitted: EmittedEvent[] }> {
  function answer({ value: { event, tenant, delay, id, phase }, body }: Message<EmitQuestion, string>): Answer {
    if (events && !events.includes(event)) return undeclaredEvent(event);
    const isRepeat = id !== undefined && emitted.some((each) => each.event === event && each.id === id);
    if (phase === "before-commit" || isRepeat) return DONE;
    const time = Date.now();
    const given = Object.entries({ tenant, id, delayMs: delay && endOf(delay, time) - time });
    emitted.push({
      event,
      payload: JSON.parse(body),
      ...Object.fromEntries(given.filter(([, value]) => value !== undefined)),
    });
    return DONE;
  }
  return { answer, members: { emitted } };
}
