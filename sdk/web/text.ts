import { MAX_TEXT_LENGTH, type Platform, unlessTooLarge } from "../capabilities/web.ts";
import { joinBytes } from "../http/body.ts";
import { bytesOf, namedError, toUsvString, withTags } from "./webidl.ts";

const LIMIT = `${MAX_TEXT_LENGTH} bytes or characters`;
const NO_BYTES: Uint8Array = new Uint8Array(0);

export function createTextGlobals(
  platform: Platform,
): Record<"TextEncoder" | "TextDecoder" | "atob" | "btoa", unknown> {
  const encode = (text: string): Uint8Array => unlessTooLarge(platform.encodeText(text), LIMIT);

  class TextEncoder {
    get encoding(): string {
      return "utf-8";
    }

    encode(text: unknown = ""): Uint8Array {
      return encode(toUsvString(text));
    }

    encodeInto(source: unknown, destination: Uint8Array): { read: number; written: number } {
      if (!(destination instanceof Uint8Array)) throw new TypeError("The destination must be a Uint8Array");
      // No character takes less than a byte. The one extra keeps a surrogate pair at the edge whole.
      const text = toUsvString(`${source}`.slice(0, destination.length + 1));
      const bytes = encode(text);
      let written = Math.min(bytes.length, destination.length);
      while (isContinuationByte(bytes[written])) written--;
      const fitting = bytes.subarray(0, written);
      destination.set(fitting);
      return { read: written === bytes.length ? text.length : decode(fitting, "utf-8", false).length, written };
    }
  }

  function decode(bytes: Uint8Array, encoding: string, fatal: boolean): string {
    const text = platform.decodeText(bytes, encoding, Number(fatal));
    if (typeof text !== "string" && bytes.length <= MAX_TEXT_LENGTH) {
      throw new TypeError(`The encoded data was not valid for encoding ${encoding}`);
    }
    return unlessTooLarge(text, LIMIT);
  }

  class TextDecoder {
    readonly encoding: string;
    readonly fatal: boolean;
    readonly ignoreBOM: boolean;
    /** The start of a character whose end has not arrived. */
    #held = NO_BYTES;
    #atStart = true;

    constructor(label: unknown = "utf-8", options?: { fatal?: boolean; ignoreBOM?: boolean }) {
      // The usual case needs no host, so it works at the top level of a module, which runs at build time.
      const encoding = /^utf-?8$/i.test(`${label}`) ? "utf-8" : platform.encodingName(toUsvString(label));
      if (!encoding) throw new RangeError(`The "${label}" encoding is not supported`);
      this.encoding = encoding;
      this.fatal = Boolean(options?.fatal);
      this.ignoreBOM = Boolean(options?.ignoreBOM);
    }

    decode(input: ArrayBufferLike | ArrayBufferView = NO_BYTES, options?: { stream?: boolean }): string {
      const bytes = this.#held.length > 0 ? joinBytes([this.#held, bytesOf(input)]) : bytesOf(input);
      const atStart = this.#atStart;
      const end = options?.stream
        ? unlessTooLarge(platform.decodableLength(bytes, this.encoding), LIMIT)
        : bytes.length;
      this.#held = bytes.slice(end);
      this.#atStart = !options?.stream || (atStart && end === 0);
      const text = decode(bytes.subarray(0, end), this.encoding, this.fatal);
      const hasMark = atStart && !this.ignoreBOM && text[0] === "\ufeff" && this.encoding.startsWith("utf-");
      return hasMark ? text.slice(1) : text;
    }
  }

  function base64(direction: "atob" | "btoa", complaint: string): (input: unknown) => string {
    return (input) => {
      const text = toUsvString(input);
      const converted = platform[direction](text);
      if (typeof converted !== "string" && text.length <= MAX_TEXT_LENGTH) {
        throw namedError("InvalidCharacterError", complaint);
      }
      return unlessTooLarge(converted, LIMIT);
    };
  }

  return {
    ...withTags({ TextEncoder, TextDecoder }),
    atob: base64("atob", "The string is not valid base64"),
    btoa: base64("btoa", "The string has a character outside Latin-1"),
  };
}

function isContinuationByte(byte = 0): boolean {
  return (byte & 0xc0) === 0x80;
}
