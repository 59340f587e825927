/** Reads and writes `application/x-www-form-urlencoded`, and queries. */
import { Collisions, NAMES_COLLIDE } from "./collisions.ts";
import { groupPairs } from "./headers.ts";
import { charsetOf } from "./media.ts";

export const MAX_FORM_CHARS = 2 * 1024 * 1024;
export const MAX_FORM_PAIRS = 100_000;
export const FORM_LIMIT = `${MAX_FORM_PAIRS} parameters in ${MAX_FORM_CHARS} characters`;

/** A repeated name gives an array. */
export type TextFields = Record<string, string | string[]>;

const [PERCENT, TWO, FIVE] = [0x25, 0x32, 0x35];

export function isFormTooLarge(form: string): boolean {
  if (form.length < MAX_FORM_PAIRS) return false;
  return form.length > MAX_FORM_CHARS || form.split("&", MAX_FORM_PAIRS + 1).length > MAX_FORM_PAIRS;
}

/** NaN for a byte that is not a hexadecimal digit. */
function hexValue(byte = 0): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : Number.NaN;
}

/** The same form, with only escapes of ASCII left, and a stray `%` escaped. */
function repairEscapes(form: string): string {
  const bytes = new TextEncoder().encode(form);
  const repaired = new Uint8Array(3 * bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    const escaped = byte === PERCENT ? 16 * hexValue(bytes[at + 1]) + hexValue(bytes[at + 2]) : 0;
    repaired[length++] = escaped >= 0x80 ? escaped : byte;
    if (escaped >= 0x80) at += 2;
    else if (Number.isNaN(escaped)) {
      repaired[length++] = TWO;
      repaired[length++] = FIVE;
    }
  }
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(repaired.subarray(0, length));
}

function findDecoder(charset: string): InstanceType<typeof TextDecoder> | undefined {
  try {
    return new TextDecoder(charset);
  } catch {
    return undefined;
  }
}

/** The same form, with the escapes of the charset that `contentType` names, if that is known, turned into those of UTF-8. */
export function inUtf8(form: string, contentType: string | undefined): string {
  const charset = charsetOf(new Uint8Array(0), contentType);
  const decoder = /^utf-?(8|16\w*)$/i.test(charset) ? undefined : findDecoder(charset);
  if (!decoder) return form;
  // In a charset such as Shift JIS, a character's second byte may be a letter that was not escaped.
  return form.replace(/%[89a-f][\da-f][!-%'-*,-<>-~]*/gi, (run) => {
    const latin1 = run.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
    const bytes = Uint8Array.from(latin1, (character) => character.charCodeAt(0));
    return encodeURIComponent(decoder.decode(bytes, { stream: true }) + decoder.decode());
  });
}

/** `new URLSearchParams(form)`, which in Node costs an exception for each name or value with a malformed escape. */
export function readPairs(form: string): URLSearchParams {
  try {
    if (form.includes("%")) decodeURIComponent(form);
  } catch {
    return new URLSearchParams(repairEscapes(form));
  }
  return new URLSearchParams(form);
}

/** The fields, or what is wrong with them. Undefined for a form over its limits. */
export function readForm(sent: string, contentType?: string): TextFields | string | undefined {
  if (isFormTooLarge(sent)) return undefined;
  const form = contentType ? inUtf8(sent, contentType) : sent;
  const pairs = readPairs(form);
  const collisions = Collisions.in(form, "form");
  if (collisions) {
    for (const name of pairs.keys()) {
      collisions.addName(name, 0, name.length, 0);
      if (collisions.areTooMany) return NAMES_COLLIDE;
    }
  }
  return groupPairs(pairs);
}

function escapeText(text: string): string {
  return encodeURIComponent(text.toWellFormed()).replace(/%20|[!'()~]/g, (found) =>
    found === "%20" ? "+" : `%${found.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** As `URLSearchParams` prints them. A module that does not name that class is built without it. */
export function formatPairs(pairs: [name: string, value: string][]): string {
  return pairs.map(([name, value]) => `${escapeText(name)}=${escapeText(value)}`).join("&");
}
