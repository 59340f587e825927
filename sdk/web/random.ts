import { MAX_RANDOM_BYTES, type Platform, unlessTooLarge } from "../capabilities/web.ts";
import { bytesOf, namedError, tagOf } from "./webidl.ts";

export interface Randomness {
  crypto: { getRandomValues(array: ArrayBufferView): ArrayBufferView; randomUUID(): string };
  random(): number;
  /** Drops what was drawn ahead. Nothing is drawn ahead before the first call, so a snapshot holds no randomness. */
  beginRequest(): void;
}

const BYTES_PER_NUMBER = 8;
const POOL_BYTES = 64 * BYTES_PER_NUMBER;
const INTEGER_ARRAY = /^(Big)?(Int|Uint)\d+(Clamped)?Array$/;

export function createRandomness(platform: Platform): Randomness {
  const draw = (length: number): Uint8Array =>
    unlessTooLarge(platform.randomBytes(length), `${MAX_RANDOM_BYTES} bytes`);
  let refillBytes = BYTES_PER_NUMBER;
  let pool: DataView;
  let unusedBytes = 0;

  return {
    beginRequest() {
      refillBytes = POOL_BYTES;
      unusedBytes = 0;
    },

    random() {
      if (unusedBytes === 0) {
        const bytes = draw(refillBytes);
        pool = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
        unusedBytes = bytes.length;
      }
      unusedBytes -= BYTES_PER_NUMBER;
      // 21 and 32 bits: the 53 that a double holds.
      return ((pool.getUint32(unusedBytes) >>> 11) * 2 ** 32 + pool.getUint32(unusedBytes + 4)) / 2 ** 53;
    },

    crypto: {
      getRandomValues(array) {
        if (!INTEGER_ARRAY.test(tagOf(array))) throw namedError("TypeMismatchError", "Expected an integer typed array");
        if (array.byteLength > MAX_RANDOM_BYTES) {
          throw namedError("QuotaExceededError", `At most ${MAX_RANDOM_BYTES} random bytes can be drawn at once`);
        }
        bytesOf(array).set(draw(array.byteLength));
        return array;
      },

      randomUUID() {
        let uuid = "";
        draw(16).forEach((byte, index) => {
          // RFC 9562: byte 6 carries the version, and byte 8 the variant.
          const marked = index === 6 ? (byte & 0x0f) | 0x40 : index === 8 ? (byte & 0x3f) | 0x80 : byte;
          if (index >= 4 && index <= 10 && index % 2 === 0) uuid += "-";
          uuid += marked.toString(16).padStart(2, "0");
        });
        return uuid;
      },
    },
  };
}
