/**
 * A read by a unique key compiles to a program without a loop. That needs nobody to stop it, so the guest's own thread
 * may run it, and spare it six hops between threads and processes.
 */
import type { Statement } from "../connection.ts";
import { finishExplain, type SqliteFile } from "./file.ts";
import type { Column } from "./values.ts";

export interface Shortcut {
  path: string;
  /** It holds for this version of the schema only. */
  schemaVersion: bigint;
  /** Gives two values for each column: whether it is text, and its value, with text as bytes. */
  text: string;
  parameters: number;
  columns: Column[];
}

/** None of these goes on to another row, calls a function or writes. */
const STRAIGHT_OPCODES = new Set(
  `Init Goto Halt Transaction TableLock OpenRead Close Noop Explain Variable Integer Int64 Real String8 Null Affinity
   RealAffinity MustBeInt Copy SCopy SeekRowid SeekGE IdxGT DeferredSeek IdxRowid Rowid Column NullRow IfNullRow IsNull
   NotNull Eq Ne Lt Le Gt Ge If IfNot IfPos DecrJumpZero ResultRow`.split(/\s+/),
);

/** The program starts with a jump to its set-up, which is at the end and jumps back to the second instruction. */
function isStraight(program: [address: bigint, opcode: string, p1: bigint, p2: bigint][]): boolean {
  const jumpsAhead = ([address, opcode, , target]: (typeof program)[number]): boolean =>
    opcode !== "Goto" || target > address || target === 1n;
  return program.every((step) => STRAIGHT_OPCODES.has(step[1]) && jumpsAhead(step));
}

/** libsql ends the process when it meets text that is not UTF-8, so on the gateway's threads it is given no text. */
function withoutText(sql: string, columns: Column[]): string {
  const names = columns.map((_, index) => `c${index}`);
  const values = names.map((c) => `typeof(${c}) = 'text', iif(typeof(${c}) = 'text', CAST(${c} AS BLOB), ${c})`);
  return `WITH mik_row(${names}) AS (${sql}) SELECT ${values} FROM mik_row`;
}

export function findShortcut(file: SqliteFile, path: string, { text, parameters }: Statement): Shortcut | undefined {
  const schemaVersion = file.schemaVersion();
  const { statement } = file.prepared(`EXPLAIN ${text}`);
  const program = statement.all([]) as Parameters<typeof isStraight>[0];
  finishExplain(statement, []);
  const results = program.filter(([, opcode]) => opcode === "ResultRow");
  if (results.length !== 1 || !isStraight(program)) return undefined;
  const { columns } = file.prepared(text);
  return { path, schemaVersion, text: withoutText(text, columns), parameters, columns };
}
