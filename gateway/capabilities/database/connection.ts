/** What the two database engines share: their interface, cancellation, and the limit on results. */
import type { Dialect } from "../../../sdk/data/types.ts";
import type { Cancellation } from "../../core/cancellation.ts";
import { queryError, type Rows, unreachable, type Value } from "../services/service.ts";
import type { Shortcut } from "./sqlite/shortcut.ts";

/** One statement, in its engine's own form. */
export interface Statement {
  text: string;
  /** `schema` stands for everything that is not plain reading or writing of rows. */
  kind: "read" | "write" | "schema";
  parameters: number;
  /** Such as CREATE INDEX CONCURRENTLY, which PostgreSQL runs only outside a transaction. */
  isConcurrent?: boolean;
}

/** An array is JSON, which is all that a typed interface knows of it. These members have what JSON loses. */
export interface ArrayValue {
  tag: "json";
  val: string;
  /** Of a result that holds times, bytes, or numbers that JSON has no exact form for. */
  elements?: Value[];
  /** Of a parameter: its JSON again, with bytes and numbers that are not finite in PostgreSQL's words. */
  lossless?: string;
}

/** A connection to a module's database. It runs one statement at a time. */
export interface DatabaseConnection {
  /** Whether it has closed, which also ended its transaction. */
  readonly broken: boolean;
  /** Whether a pooler is in between, so that a setting lasts for one transaction at most. */
  readonly isPooled?: boolean;
  /** `isLast` says that a `reset` comes next, which a server can then be sent in the same write. */
  run(statement: Statement, params: Value[], isLast?: boolean): Promise<Rows>;
  /** Clears the session state that its last user left. Rejects if the connection must not be reused. */
  reset(): Promise<void>;
  /** Closes it, and stops any running statement. Never rejects. */
  destroy(): Promise<void>;
  /** Asks a server whether it refuses writes. If another takes them by now, every connection moves there. */
  isReadOnly?(): Promise<boolean>;
  findShortcut?(statement: Statement): Promise<Shortcut | undefined>;
}

export interface Engine {
  dialect: Dialect;
  maxConnections: number;
  /** Fewer than the connections, so that a read never waits for a transaction to end. */
  maxWriters: number;
  begin: string;
  connect(): Promise<DatabaseConnection>;
}

/** The grace period of a cancelled statement. Most end within it, and their connection need not be destroyed. */
const CANCEL_AFTER_MS = 100;

/** A statement of the gateway's own. */
export function internalStatement(text: string, kind: Statement["kind"] = "read"): Statement {
  return { text, kind, parameters: 0 };
}

export async function runCancellably(
  connection: DatabaseConnection,
  statement: Statement,
  params: Value[],
  cancellation: Cancellation,
  isLast = false,
): Promise<Rows> {
  if (cancellation.cancelled) throw unreachable();
  let timer: NodeJS.Timeout | undefined;
  const cancel = (): void => {
    timer = setTimeout(() => connection.destroy(), CANCEL_AFTER_MS);
  };
  cancellation.on(cancel);
  try {
    return await connection.run(statement, params, isLast);
  } finally {
    cancellation.off(cancel);
    clearTimeout(timer);
  }
}

export const MAX_RESULT_BYTES = 8 * 1024 * 1024;
/** The overhead counted for each value, which also bounds their number. */
const VALUE_BYTES = 32;

const TIMESTAMP = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|([+-]\d\d):?(\d\d)?)?)?$/;

export const NULL: Value = { tag: "null" };

export function resultTooLarge(): Error {
  return queryError(`The result is over ${MAX_RESULT_BYTES / 1024 / 1024} MB. Read it in pages`);
}

function sizeOf(value: Value | ArrayValue): number {
  if ("elements" in value) return value.elements?.reduce((sum, each) => sum + VALUE_BYTES + sizeOf(each), 0) ?? 0;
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
