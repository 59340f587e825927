/** Reads a body that is still arriving. The guest asks for each part, so a slow reader slows the sender. */
import { toBytes } from "../http/body.ts";
import type { Channel, Message, Port } from "../runtime/channel.ts";

export const MAX_PART_BYTES = 1024 * 1024;

/** A read is answered once `minBytes` have arrived or the body has ended. The answer's value says whether it has. */
export type StreamQuestion = { verb: "read"; stream: number; minBytes: number } | { verb: "close"; stream: number };

/** A body that breaks off rejects with an error of the capability that gave it. */
export function readPart(
  channel: Channel,
  { toError }: Port,
  stream: number,
  minBytes: number,
): Promise<{ bytes: Uint8Array; isLast: boolean }> {
  return channel.ask(
    { name: "streams", toError },
    () => ({ value: { verb: "read", stream, minBytes } satisfies StreamQuestion, body: "" }),
    ({ value, body }: Message<boolean>) => ({ bytes: toBytes(body), isLast: value }),
  );
}

export function closeStream(channel: Channel, stream: number): void {
  channel.now("streams", { verb: "close", stream } satisfies StreamQuestion);
}
