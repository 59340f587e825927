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
import { checkOptions } from "../runtime/options.ts";

/** The limit on an event's payload, a run's input, and the result of a step or a run, each as JSON. */
export const MAX_VALUE_BYTES = 256 * 1024;

export type EmitErrorCode = "NOT_FOUND" | "FORBIDDEN" | "PAYLOAD_TOO_LARGE" | "RATE_LIMITED" | "UNAVAILABLE";

/** Why an event was not stored. */
export class EmitError extends Error {
  override readonly name = "EmitError";
  readonly code: EmitErrorCode;

  constructor(code: EmitErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** The message's body is the payload, as JSON. */
export interface EmitQuestion {
  event: string;
  /** The id of the tenant whose subscribers it also starts. */
  tenant?: string;
  /**
   * For an event from inside a transaction. Before the commit the gateway checks it, and makes it part of the
   * transaction. After the commit the guest waits for its runs to be stored.
   */
  phase?: "before-commit" | "after-commit";
}

export interface EmitOptions {
  /** Also starts this one tenant's subscribers, if the event has `tenants = true`. Without it, no tenant hears the event. */
  tenant?: string | null | undefined;
}

export interface EventMembers {
  /**
   * Resolves once the event is stored. In a transactional route it is stored after the commit, and only then. Rejects
   * with an `EmitError`.
   */
  emit(event: string, payload?: unknown, options?: EmitOptions): Promise<void>;
}

const PORT: Port = { name: "events", toError: ({ code, detail }) => new EmitError(code as EmitErrorCode, detail) };

type EmitArguments = [event: string, payload?: unknown, options?: EmitOptions];

const OPTIONS = ["tenant"];

function encode([event, payload, options]: EmitArguments, phase?: EmitQuestion["phase"]): Message<EmitQuestion> {
  checkOptions("emit", options, OPTIONS);
  if (typeof event !== "string") throw new TypeError("emit takes the name of an event");
  const tenant = options?.tenant ?? undefined;
  if (tenant !== undefined && typeof tenant !== "string")
    throw new TypeError("An event's tenant is an id, which is a string");
  const json = JSON.stringify(payload) ?? "null";
  // The host counts bytes. This spares it a text that is too long by any count.
  if (json.length > MAX_VALUE_BYTES) {
    throw new EmitError("PAYLOAD_TOO_LARGE", `An event's payload may have ${MAX_VALUE_BYTES} bytes of JSON.`);
  }
  return { value: { event, tenant, phase }, body: json };
}

export function stub(channel: Channel): EventMembers {
  return { emit: (...args) => channel.ask(PORT, () => encode(args), nothing) };
}

/** Keeps its place among the route's statements, so a refused event is known while `tx` can still be rolled back. */
export function emitFromRoute(channel: Channel, tx: Transaction | undefined, args: EmitArguments): Promise<void> {
  let sent: Message<EmitQuestion>;
  function encodeOnce(): Message {
    sent = encode(args, tx && "before-commit");
    return sent;
  }
  const afterCommit = (): Message => ({ value: { ...sent.value, phase: "after-commit" }, body: sent.body });
  return channel.askInOrder(PORT, encodeOnce, () =>
    tx?.afterCommit(() => channel.askInOrder(PORT, afterCommit, nothing)),
  );
}

export function undeclaredEvent(event: string): GuestFault<"NOT_FOUND"> {
  return { code: "NOT_FOUND", detail: `The event ${JSON.stringify(event.slice(0, 100))} is not declared in mik.toml.` };
}

export interface EmittedEvent {
  event: string;
  payload: AnyBody;
  /** Present if it was emitted for a tenant. */
  tenant?: string;
}

export interface TestEventOptions {
  /** The events that mik.toml declares. Any other is then refused, as in the gateway. Default: all are taken. */
  events?: readonly string[];
  /** The list to record events in, for several contexts to share. */
  emitted?: EmittedEvent[];
}

/** `emitted` has the events of the guest, and of the mocks that it called. */
export function fake({ events, emitted = [] }: TestEventOptions): Fake<{ readonly emitted: EmittedEvent[] }> {
  function answer({ value: { event, tenant, phase }, body }: Message<EmitQuestion, string>): Answer {
    if (events && !events.includes(event)) return undeclaredEvent(event);
    if (phase !== "before-commit")
      emitted.push({ event, payload: JSON.parse(body), ...(tenant !== undefined && { tenant }) });
    return DONE;
  }
  return { answer, members: { emitted } };
}
