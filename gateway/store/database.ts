import { UserError } from "../core/diagnostic.ts";
import type { Fault } from "../core/fault.ts";

/** Text cannot hold U+0000, so what users wrote goes in as bytes or as JSON. There are no booleans. */
export type Value = string | number | Uint8Array | null;

export type Row = Record<string, Value>;

export interface Statement<Refusal extends string = never> {
  /** With `$1`, `$2` for its values, and with `$` nowhere else. */
  sql: string;
  values?: Value[];
  /** Makes it a precondition: if it returns and changes no row, the write rolls back and resolves with this. */
  orElse?: Refusal;
}

/** A database of the gateway's own. Every method rejects with a `StoreError` when the store cannot do its part. */
export interface Database {
  /** Opens it now, and not on first use, so that a format that cannot be read is reported early. */
  verify(): Promise<void>;
  /** Sees every write that has resolved. A file that does not exist yet gives no rows, and is not made. */
  read<Result = Row>(sql: string, values?: Value[]): Promise<Result[]>;
  /** All or nothing, and on disk before it resolves. Gives the rows of each statement. */
  write<Refusal extends string = never>(statements: Statement<Refusal>[]): Promise<Row[][] | NoInfer<Refusal>>;
  /** Finishes the pending operations first. */
  close(): Promise<void>;
}

/** A database in a file of the data folder, which other gateways may have open too. */
export interface EmbeddedDatabase extends Database {
  readonly file: string;
  /** Whether `lock` has succeeded, and still holds. */
  readonly isLocked: boolean;
  /** Takes a lock that only one gateway has, until `close` or the end of its process. It bars no read or write. */
  lock(): Promise<boolean>;
}

/** The tables of one feature. */
export interface Format {
  /** Names the file `<name>.db`, and the feature's row of `mik_formats` in PostgreSQL. */
  name: string;
  /**
   * Turns on SQLite's write-ahead log, for data that is written all the time: a commit then syncs once, not three
   * times. In return, recent data is in a second file, deleted data lingers there, and opening the file writes to it.
   */
  writeAhead?: boolean;
  /** SQL that leads from each version to the next. Their number is the format's version: append, and never edit. */
  migrations(dialect: "sqlite" | "postgres"): string[];
}

const EXPLANATIONS = {
  full: "its disk is full",
  "read-only": "its disk is read-only",
  disk: "its disk refused a read or a write, and may be full",
  damaged: "its data is damaged, and must be restored from a backup",
  newer: "a newer version of mik wrote its data",
  busy: "it has too much to do",
  unreachable: "it cannot be reached",
};

export type FailureKind = keyof typeof EXPLANATIONS;

/** Operations that may wait for one store. More are refused as `busy`. */
export const MAX_WAITING = 4096;

/** A store could not do its part. The message is for the operator, and may name files. It never holds a password. */
export class StoreError extends UserError {
  readonly kind: FailureKind;
  readonly reason: string;

  constructor(kind: FailureKind, where: string, reason: string) {
    super(`Cannot use ${where}: ${EXPLANATIONS[kind]} (${reason})`);
    this.kind = kind;
    this.reason = reason;
  }

  get fault(): Fault {
    const detail = `The gateway cannot use its store: ${EXPLANATIONS[this.kind]}.`;
    const status = this.kind === "full" ? 507 : 503;
    return { code: "UNAVAILABLE", status, detail, retryAfterSecs: 1, cause: this.message };
  }
}

/** Whether a store is unreachable or busy, which passes without an operator's help. */
export function isOutage(thrown: unknown): boolean {
  return thrown instanceof StoreError && (thrown.kind === "unreachable" || thrown.kind === "busy");
}

/** For `catch`: gives a store's failure as a fault, and throws any other again. */
export function storeFault(thrown: unknown): Fault {
  if (thrown instanceof StoreError) return thrown.fault;
  throw thrown;
}

/** The migrations that data of `version` still needs. */
export function dueMigrations(migrations: string[], version: number, where: string): string[] {
  if (version <= migrations.length) return migrations.slice(version);
  throw new StoreError("newer", where, `it has format ${version}, and this version reads up to ${migrations.length}`);
}

/** Both databases limit a statement's parameters, SQLite to 32,766. */
const MAX_ROWS_IN_INSERT = 500;

/** `$1, $2, …`, or from a later number. */
export function placeholders(count: number, first = 1): string {
  return Array.from({ length: count }, (_, index) => `$${first + index}`).join(", ");
}

/** The statements that insert `rows`, which must have the same columns in the same order. `onConflict` is that clause. */
export function insertRows(table: string, rows: Row[], onConflict = ""): Statement[] {
  const columns = Object.keys(rows[0] ?? {});
  const statements: Statement[] = [];
  for (let from = 0; from < rows.length; from += MAX_ROWS_IN_INSERT) {
    const part = rows.slice(from, from + MAX_ROWS_IN_INSERT);
    const tuples = part.map((_, index) => `(${placeholders(columns.length, index * columns.length + 1)})`);
    const sql = `INSERT INTO ${table} (${columns}) VALUES ${tuples} ${onConflict}`;
    statements.push({ sql, values: part.flatMap(Object.values) });
  }
  return statements;
}
