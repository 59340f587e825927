/** `host.signal`: wakes the run that waits for a key, or is kept for one that will. */
import type { Transaction } from "../data/types.ts";
import type { AnyBody } from "../http/body.ts";
import { type Answer, type Channel, DONE, type Fake, type Message, nothing, type Port } from "../runtime/channel.ts";
import { checkOptions, NO_OPTIONS } from "../runtime/options.ts";
import { encodePayload, isKey, KEY_RULE, type Phase, sendFromRoute, toEmitError } from "./events.ts";

/** The message's body is the payload, as JSON. */
export interface SignalQuestion {
  key: string;
  phase?: Phase;
}

export interface SignalMembers {
  /**
   * Resolves once the signal is stored. One `waitFor` with its key gets the payload. In a transactional route it is
   * stored after the commit, and only then. Rejects with an `EmitError`.
   */
  signal(key: string, payload?: unknown): Promise<void>;
}

const PORT: Port = { name: "signals", toError: toEmitError };

type SignalArguments = [key: string, payload?: unknown, options?: unknown];

function encode([key, payload, options]: SignalArguments): Message<SignalQuestion> {
  checkOptions("signal", options, NO_OPTIONS);
  if (!isKey(key)) throw new TypeError(`A signal's key ${KEY_RULE}`);
  return { value: { key }, body: encodePayload("A signal's", payload) };
}

/** Signals go one at a time, so they are delivered in the order of the code. */
export function stub(channel: Channel): SignalMembers {
  return { signal: (...args) => channel.askInOrder(PORT, () => encode(args), nothing) };
}

export function signalFromRoute(channel: Channel, tx: Transaction | undefined, args: SignalArguments): Promise<void> {
  return sendFromRoute(channel, PORT, tx, () => encode(args));
}

export interface SentSignal {
  key: string;
  payload: AnyBody;
}

export interface TestSignalOptions {
  /** The list to record signals in, for several contexts to share. */
  signalled?: SentSignal[];
}

/** `signalled` has the signals of the guest, of its mocks, and of the test. `waitFor` takes from them too. */
export function fake({ signalled = [] }: TestSignalOptions): Fake<{ readonly signalled: SentSignal[] }> {
  function answer({ value: { key, phase }, body }: Message<SignalQuestion, string>): Answer {
    if (phase !== "before-commit") signalled.push({ key, payload: JSON.parse(body) });
    return DONE;
  }
  return { answer, members: { signalled } };
}
