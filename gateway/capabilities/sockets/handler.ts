import { createHash } from "node:crypto";
import { asBuffer, NO_BYTES } from "../../core/bytes.ts";
import { type Fault, isFault, overloaded } from "../../core/fault.ts";
import type { Handler, HostAnswer, Invocation } from "../../invoke/invocation.ts";
import type { Peer, SocketMessage } from "../../invoke/target.ts";
import type { Span } from "../../telemetry/span.ts";
import type { CapabilityParts } from "../index.ts";
import { spaceOf } from "./channels.ts";
import type { CheckedQuestion } from "./index.ts";

const DONE: HostAnswer = { value: null, body: NO_BYTES };

const NEEDS_SOCKET: Fault = {
  code: "BAD_REQUEST",
  status: 426,
  detail: "This is a socket. Open a WebSocket, or send a GET that accepts text/event-stream.",
  headers: [["upgrade", "websocket"]],
};

function act(peer: Peer, question: CheckedQuestion, bytes: Uint8Array): void {
  if (question[0] === "send") peer.send({ bytes, isBinary: question[1] });
  else if (question[0] === "keep") peer.keep(asBuffer(bytes));
  else if (question[0] === "join") peer.join(question[1]);
  else if (question[0] === "leave") peer.leave(question[1]);
  else if (question[0] === "close") peer.close({ code: question[1], reason: question[2] });
}

export function socketHandler({ channels, background }: CapabilityParts): Handler<CheckedQuestion> {
  async function connect({ context, target }: Invocation): Promise<HostAnswer> {
    const peer = context.peer ?? (await context.admitPeer?.(target)) ?? NEEDS_SOCKET;
    return isFault(peer) ? peer : { value: peer.id, body: NO_BYTES };
  }

  async function publish(
    name: string,
    message: SocketMessage,
    invocation: Invocation,
    span: Span,
  ): Promise<HostAnswer> {
    if (invocation.context.scope) {
      const content = `publish ${name} ${createHash("sha256").update(message.bytes).digest("base64")}`;
      if (!(await background.isFirstSending(content, invocation, span))) return DONE;
    }
    const spentMs = await channels.publish(spaceOf(invocation.target), name, message);
    if (spentMs === undefined) return overloaded("Too many messages are waiting to be sent to the other gateways.");
    invocation.owner?.count("cpuMs", spentMs);
    return DONE;
  }

  return {
    span: ([verb]) => (verb === "publish" ? ["service", "publish"] : undefined),
    handle({ value, body: bytes }, invocation, span) {
      if (value[0] === "connect") return connect(invocation);
      if (value[0] === "publish") return publish(value[1], { bytes, isBinary: value[2] }, invocation, span);
      const { peer } = invocation.context;
      if (peer) act(peer, value, bytes);
      return DONE;
    },
  };
}
