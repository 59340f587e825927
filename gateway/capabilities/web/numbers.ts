/**
 * QuickJS converts a number such as `1e308` in time that grows with its exponent, so a megabyte of them takes seconds. A
 * caller's JSON that has many reaches the guest with its numbers in binary. sdk/web/parsers.ts puts them back.
 */
import { randomBytes } from "node:crypto";
import { MAX_TEXT_LENGTH } from "../../../sdk/capabilities/web.ts";

/** An exponent of two digits or more. It also matches inside a string, which costs only time. */
const LONG_EXPONENT = /[eE][+-]?(\d{2,})(?=[\s,\]}])/g;
/** The exponent that QuickJS is slowest to convert. A larger one costs about the same, or less. */
const COSTLIEST_EXPONENT = 500;
/** Exponents that add up to this take a fraction of a millisecond. */
const FREE_EXPONENTS = 2000;
const STEP_BYTES = 16;

/**
 * In Node 20.18, `JSON.parse` hashes a short value of digits as its number, so chosen ones collide, and a megabyte takes
 * many seconds. They are padded while V8 has them. No caller can know the padding, so taking it out changes nothing else.
 */
const QUOTE_BEFORE_DIGITS = /(?<!\\)"(?=(?:\d|\\u003\d){1,10}"\s*[,\]}])/g;
const PADDING = randomBytes(9).toString("base64url");

/** Whether the exponents add up to so much that converting the numbers would cost as much as the rest of the parsing. */
export function hasCostlyNumbers(json: string): boolean {
  let left = FREE_EXPONENTS + json.length;
  for (const [, exponent] of json.matchAll(LONG_EXPONENT)) {
    left -= Math.min(Number(exponent), COSTLIEST_EXPONENT);
    if (left < 0) return true;
  }
  return false;
}

/** Replaces the numbers in `holder` with null, and adds the steps that lead to them. Small integers stay. */
function takeNumbers(holder: Record<string, unknown>, depth: number, steps: number[]): void {
  const names = Array.isArray(holder) ? undefined : Object.keys(holder);
  const count = (names ?? holder).length as number;
  for (let place = 0; place < count; place++) {
    const key = names?.[place] ?? place;
    const value = holder[key];
    if (typeof value === "number" && !Object.is(value, value | 0)) {
      steps.push(depth, place, value);
      holder[key] = null;
    } else if (typeof value === "object" && value !== null) {
      const length = steps.push(depth, place, Number.NaN);
      takeNumbers(value as Record<string, unknown>, depth + 1, steps);
      if (steps.length === length) steps.length -= 3;
    }
  }
}

/** `json` must be sound. `Platform.readJson` describes the result, which is undefined if the guest could not decode it. */
export function separateNumbers(json: string): Uint8Array | undefined {
  const root = { value: JSON.parse(json.replace(QUOTE_BEFORE_DIGITS, `"${PADDING}`)) };
  const steps: number[] = [];
  takeNumbers(root, 0, steps);
  const text = Buffer.from(JSON.stringify(root).replaceAll(PADDING, ""));
  if (text.length > MAX_TEXT_LENGTH) return undefined;

  const count = steps.length / 3;
  const bytes = new Uint8Array(STEP_BYTES * (1 + count) + text.length);
  const view = new DataView(bytes.buffer);
  view.setInt32(0, count, true);
  for (let step = 0, at = STEP_BYTES; step < steps.length; at += STEP_BYTES) {
    view.setInt32(at, steps[step++] as number, true);
    view.setInt32(at + 4, steps[step++] as number, true);
    view.setFloat64(at + 8, steps[step++] as number, true);
  }
  bytes.set(text, STEP_BYTES * (1 + count));
  return bytes;
}
