import { deserialize, serialize } from "node:v8";
import { ownBytes } from "./bytes.ts";

/** Below this, a copy is cheaper than handing the buffer over. */
const MOVE_FROM_BYTES = 16 * 1024;

/** Plain data in one buffer, which a thread in between can pass on without reading or copying it. */
export interface Parcel {
  parcel: Uint8Array;
}

export function pack(contents: unknown): Parcel {
  return { parcel: ownBytes(serialize(contents)) };
}

export function unpack<Contents>({ parcel }: Parcel): Contents {
  return deserialize(parcel);
}

/** The transfer list for posting `value`, which may be a parcel. */
export function movable(value: unknown): ArrayBuffer[] {
  const bytes = (value as Partial<Parcel> | null)?.parcel;
  return bytes && bytes.length >= MOVE_FROM_BYTES ? [bytes.buffer as ArrayBuffer] : [];
}
