/** What the results of both engines share. */
import type { Value } from "../services/interfaces.ts";
import { queryError } from "../services/service.ts";

export const MAX_RESULT_BYTES = 8 * 1024 * 1024;
/** The overhead counted for each value, which also bounds their number. */
const VALUE_BYTES = 32;

const TIMESTAMP = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|([+-]\d\d):?(\d\d)?)?)?$/;

export const NULL: Value = { tag: "null" };

export function resultTooLarge(): Error {
  return queryError(`The result is over ${MAX_RESULT_BYTES / 1024 / 1024} MB. Read it in pages`);
}

function sizeOf(value: Value): number {
  if (value.tag === "bytes") return value.val.length;
  return value.tag === "text" || value.tag === "json" ? Buffer.byteLength(value.val) : 0;
}

/** Stops reading `source` once the result is too large. */
export function collectRows<Raw>(source: Iterable<Raw>, convert: (raw: Raw) => Value[]): Value[][] {
  const rows: Value[][] = [];
  let bytes = 0;
  for (const raw of source) {
    const row = convert(raw);
    for (const value of row) bytes += VALUE_BYTES + sizeOf(value);
    if (bytes > MAX_RESULT_BYTES) throw resultTooLarge();
    rows.push(row);
  }
  return rows;
}

/** A time without a zone is in UTC. What is no time at all, such as `infinity`, stays text. */
export function readTimestamp(text: string): Value {
  const [, date, time = "00:00", hours = "+00", minutes = "00"] = TIMESTAMP.exec(text) ?? [];
  const val = date ? Date.parse(`${date}T${time}${hours}:${minutes}`) : Number.NaN;
  return Number.isNaN(val) ? { tag: "text", val: text } : { tag: "timestamp", val };
}
