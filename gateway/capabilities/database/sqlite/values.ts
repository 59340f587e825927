/** SQLite has five types of value. A column's declared type says which of the others its values stand for. */

import { isJson } from "../../../core/text.ts";
import type { Value } from "../../services/interfaces.ts";
import { NULL, readTimestamp } from "../results.ts";

export type SqliteValue = null | bigint | number | string | Uint8Array;

export interface Column {
  name: string;
  type: string | null;
}

export function toSqlite(value: Value): SqliteValue {
  switch (value.tag) {
    case "null":
      return null;
    case "boolean":
      return value.val ? 1n : 0n;
    case "timestamp":
      return new Date(value.val).toISOString();
    case "bytes":
      return Buffer.from(value.val.buffer, value.val.byteOffset, value.val.byteLength);
    default:
      return value.val;
  }
}

function fromText(text: string, type: string): Value {
  if (/^(timestamp|datetime)/i.test(type)) return readTimestamp(text);
  if (/^date$/i.test(type)) return { tag: "text", val: text.replace(/^(\d{4}-\d\d-\d\d)[T ].*/, "$1") };
  return { tag: /^jsonb?$/i.test(type) && isJson(text) ? "json" : "text", val: text };
}

export function fromSqlite(value: SqliteValue, { type }: Column): Value {
  if (value === null) return NULL;
  if (typeof value === "string") return fromText(value, type ?? "");
  if (typeof value === "number") return { tag: "real", val: value };
  if (typeof value !== "bigint") return { tag: "bytes", val: value };
  return /^bool/i.test(type ?? "") ? { tag: "boolean", val: value !== 0n } : { tag: "integer", val: value };
}
