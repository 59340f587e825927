/** A connection, as one of its events sees it. */
import { toEmitError } from "../capabilities/events.ts";
import {
  CLOSE,
  type ClientAction,
  checkChannel,
  encodeData,
  findCloseFault,
  PORT,
  type SocketQuestion,
} from "../capabilities/sockets.ts";
import type { AnyBody, Payload } from "../http/body.ts";
import type { User } from "../http/caller.ts";
import { type Channel, nothing, parse, stringify } from "../runtime/channel.ts";
import { checkOptions, NO_OPTIONS } from "../runtime/options.ts";

export interface Client<State = AnyBody> {
  /** A UUID, which stays the same for as long as the connection lasts. */
  readonly id: string;
  /** As it was when the connection began. */
  readonly user: User | null;
  /** JSON, which begins as `{}`. It is kept for the next event if the handler ends well. */
  state: State;
  /** Text is sent as text, bytes as a binary message, and anything else as JSON text. */
  send(data: unknown): void;
  join(channel: string): void;
  leave(channel: string): void;
  /** The code is 1000 by default. */
  close(code?: number, reason?: string): void;
}

interface OpenClient {
  client: Client;
  /** Hands the host a state that has changed, or that of a new connection. */
  finish(isNew: boolean): undefined;
}

/** `state` is JSON. */
export function openClient(channel: Channel, id: string, user: User | null, state: string): OpenClient {
  function tell(question: SocketQuestion, body: Payload): void {
    const answer = channel.now(PORT.name, question, body);
    if ("code" in answer) throw toEmitError(answer);
  }

  /** An action keeps its place behind a publish or a write that was not awaited. The event's end waits for it. */
  function act(action: ClientAction, body: Payload = ""): void {
    if (!channel.isBlocked) return tell(action, body);
    if (action[0] !== "keep") tell(["reserve"], body);
    void channel.askInOrder(PORT, () => ({ value: ["queued", action], body }), nothing);
  }

  const client: Client = {
    id,
    user,
    state: parse(state),
    send(data, options?: unknown) {
      if (options !== undefined) checkOptions("send", options, NO_OPTIONS);
      act(["send"], encodeData(data));
    },
    join: (name) => act(["join", checkChannel(name)]),
    leave: (name) => act(["leave", checkChannel(name)]),
    close(code = CLOSE.normal, reason = "") {
      const fault = findCloseFault(code, reason);
      if (fault) throw new RangeError(fault);
      act(["close", code, reason]);
    },
  };

  function finish(isNew: boolean): undefined {
    const json = stringify(client.state) ?? "null";
    if (isNew || json !== state) act(["keep"], json);
  }
  return { client, finish };
}
