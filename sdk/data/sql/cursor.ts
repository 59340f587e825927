/**
 * A cursor is `1.<value>.<value>.<checksum>`: the format's version, then each value as a letter for its type and its
 * contents. The checksum is no secret. It tells a cursor that was damaged or made for another order, and whoever forges
 * one only picks another place among the rows that the filter lets them see.
 */
const MAX_CURSOR_CHARS = 4096;
const VERSION = "1";

export type CursorValue = null | string | number | bigint | Uint8Array;

function toBase64Url(bytes: Uint8Array): string {
  const base64 = btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

function fromBase64Url(text: string): Uint8Array | undefined {
  if (!/^[\w-]*$/.test(text) || text.length % 4 === 1) return undefined;
  return Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (char) => char.charCodeAt(0));
}

function encodeValue(value: CursorValue): string {
  if (value === null) return "z";
  if (typeof value === "bigint") return `i${value}`;
  if (typeof value === "number") return `n${String(value).replace(".", "_").replace("+", "")}`;
  return typeof value === "string" ? `s${toBase64Url(new TextEncoder().encode(value))}` : `b${toBase64Url(value)}`;
}

/** Undefined for what is malformed, or could not be a parameter. */
function decodeValue(part: string): CursorValue | undefined {
  const contents = part.slice(1);
  switch (part[0]) {
    case "z":
      return null;
    case "i":
      return /^-?\d{1,19}$/.test(contents) ? BigInt.asIntN(64, BigInt(contents)) : undefined;
    case "n": {
      const number = Number(contents.replace("_", "."));
      return Number.isNaN(number) ? undefined : number;
    }
    case "s": {
      const bytes = fromBase64Url(contents);
      return bytes && !bytes.includes(0) ? new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes) : undefined;
    }
    case "b":
      return fromBase64Url(contents);
    default:
      return undefined;
  }
}

/** FNV-1a, which any one changed character changes. */
function checksum(text: string): string {
  let hash = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) hash = Math.imul(hash ^ text.charCodeAt(index), 0x01000193);
  return (hash >>> 0).toString(36);
}

/** `order` names the table and its order. Undefined when the cursor would be too long to be taken back. */
export function encodeCursor(values: CursorValue[], order: string): string | undefined {
  if (values.some((value) => ((value as { length?: number } | null)?.length ?? 0) > MAX_CURSOR_CHARS)) return undefined;
  const body = [VERSION, ...values.map(encodeValue)].join(".");
  const cursor = `${body}.${checksum(`${order} ${body}`)}`;
  return cursor.length <= MAX_CURSOR_CHARS ? cursor : undefined;
}

/** Undefined unless `cursor` is exactly what `encodeCursor` gives for this order. Never throws. */
export function decodeCursor(cursor: unknown, order: string, valueCount: number): CursorValue[] | undefined {
  if (typeof cursor !== "string" || cursor.length > MAX_CURSOR_CHARS) return undefined;
  const parts = cursor.split(".").slice(1, -1);
  if (parts.length !== valueCount) return undefined;
  const values = parts.map(decodeValue);
  return values.every((value) => value !== undefined) && encodeCursor(values, order) === cursor ? values : undefined;
}
