import { isUtf8 } from "node:buffer";

/** UTF-16 is known by its byte-order mark or, without one, by the zero byte beside a first character in ASCII. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return "utf-8";
}

/** The text of a file as editors save it: UTF-8 or UTF-16, less any byte-order mark. Invalid bytes become U+FFFD. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes)).decode(bytes);
}

/** As `decodeText`, with `\n` for every line end. */
export function decodeWithLf(bytes: Uint8Array): string {
  return decodeText(bytes).replace(/\r\n?/g, "\n");
}

/** What a reader of source files says of one whose strings would silently change. */
export const NOT_UNICODE = { message: "The file is not text in UTF-8 or UTF-16", hint: "Save it as UTF-8." };

/** Where `text`, decoded from `bytes`, first lost a character, as happens to a file in a legacy code page. */
export function findUndecoded(bytes: Uint8Array, text: string): { line: number; column: number } | undefined {
  const lostAt = encodingOf(bytes) === "utf-8" && !isUtf8(bytes) ? text.indexOf("\ufffd") : -1;
  if (lostAt < 0) return undefined;
  const lines = text.slice(0, lostAt).split(/\r\n?|\n/);
  return { line: lines.length, column: (lines.at(-1) as string).length + 1 };
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

const [QUOTE, BACKSLASH, OPENING, CLOSING] = [0x22, 0x5c, 0x7b, 0x7d];
/** The bit by which a brace differs from a square bracket. */
const CURLY = 0x20;

/** How deep the brackets of a JSON text nest. It need not be valid. */
export function jsonDepth(text: string): number {
  let deepest = 0;
  let open = 0;
  let inString = false;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) inString = !inString;
    else if (inString) at += code === BACKSLASH ? 1 : 0;
    else if ((code | CURLY) === OPENING) deepest = Math.max(deepest, ++open);
    else if ((code | CURLY) === CLOSING) open--;
  }
  return deepest;
}
