import { joinBytes as join } from "../../sdk/http/body.ts";

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/**
 * The same bytes, in a buffer that holds nothing else. A view sent to another thread takes its whole buffer along, and
 * Node's pooled buffers hold other requests' data.
 */
export function ownBytes(bytes: Uint8Array): Uint8Array {
  return bytes.byteLength === bytes.buffer.byteLength ? bytes : new Uint8Array(bytes);
}

/** Joins chunks into bytes that own their buffer. */
export function joinBytes(chunks: Uint8Array[]): Uint8Array {
  return chunks.length <= 1 ? ownBytes(chunks[0] ?? NO_BYTES) : join(chunks);
}
