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
  if (chunks.length <= 1) return ownBytes(chunks[0] ?? NO_BYTES);
  const joined = new Uint8Array(chunks.reduce((total, chunk) => total + chunk.length, 0));
  let offset = 0;
  for (const chunk of chunks) {
    joined.set(chunk, offset);
    offset += chunk.length;
  }
  return joined;
}
