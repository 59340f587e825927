import { deserialize, serialize } from "node:v8";
import { ownBytes } from "./bytes.ts";

/** Below this, a copy is cheaper than handing the buffer over. */
const MOVE_FROM_BYTES = 16 * 1024;

/** Plain data in one buffer, which a thread in between can pass on without reading or copying it. */
export function pack(contents: unknown): Uint8Array {
  return ownBytes(serialize(contents));
}

export function unpack<Contents>(packed: Uint8Array): Contents {
  return deserialize(packed);
}

/** The transfer list for posting a message whose body, if it has one, is not used again. */
export function movable(message: object): ArrayBuffer[] {
  const { body } = message as { body?: unknown };
  return body instanceof Uint8Array && body.length >= MOVE_FROM_BYTES ? [body.buffer as ArrayBuffer] : [];
}
