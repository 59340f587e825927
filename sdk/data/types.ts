/** The handles that a module gets from `ctx.database`, `ctx.cache` and `ctx.storage`. They fail with `ServiceError`. */
import type { AnyBody } from "../http/body.ts";

/** An array or a plain object is sent as JSON. `undefined` is refused, since it is usually a misspelt property. */
export type Parameter = null | boolean | number | bigint | string | Uint8Array | Date | object;

/** An integer is a number where that is exact, and a bigint beyond. */
export type Row = Record<string, AnyBody>;

/** One statement with its values, which the text names `$1`, `$2` and so on. */
export interface Statement {
  text: string;
  params?: readonly Parameter[];
}

export type Dialect = "sqlite" | "postgres";

/** A database, or one transaction on it. */
export interface Queryable {
  readonly dialect: Dialect;
  query<Shape = Row>(sql: string | Statement, params?: readonly Parameter[]): Promise<Shape[]>;
  /** The first row, or null. Only with a `Shape` does the compiler ask for a check, which `RETURNING` does not need. */
  queryOne<Shape = AnyBody>(sql: string | Statement, params?: readonly Parameter[]): Promise<Shape | null>;
  /** How many rows were inserted, updated or deleted. */
  execute(sql: string | Statement, params?: readonly Parameter[]): Promise<number>;
  /** Commits when `work` returns, and rolls back when it throws. Inside a transaction, it is a savepoint. */
  transaction<Result>(work: (tx: Transaction) => Result | Promise<Result>): Promise<Result>;
}

export type Database = Queryable;

export interface Transaction extends Queryable {
  /** Runs `action` once the outermost transaction has committed, and never if this one is rolled back. */
  afterCommit(action: () => unknown): void;
}

export interface Cache {
  /** Null when there is no such key. */
  get<Value = AnyBody>(key: string): Promise<Value | null>;
  /** Keeps bytes as they are, and anything else as JSON. Without `ttlSeconds`, the key does not expire. */
  set(key: string, value: unknown, ttlSeconds?: number): Promise<void>;
  /** Whether the key was there. */
  delete(key: string): Promise<boolean>;
  exists(key: string): Promise<boolean>;
  /** Atomic. A missing key counts from 0, and is given `ttlSeconds`; one that exists keeps its expiry. */
  incr(key: string, by?: number, ttlSeconds?: number): Promise<number>;
  decr(key: string, by?: number, ttlSeconds?: number): Promise<number>;
}

export interface ObjectSummary {
  key: string;
  sizeBytes: number;
  modifiedAt: Date;
}

export interface StoredObject extends ObjectSummary {
  contentType: string;
  body: Uint8Array;
  text(): string;
  json(): AnyBody;
}

export interface ListOptions {
  /** The last key of the page before. */
  after?: string;
  /** At most 1,000, which is the default. */
  limit?: number;
}

export interface Storage {
  /** A string is stored as text, bytes as they are, and anything else as JSON. `options` may be the type alone. */
  put(key: string, body: unknown, options?: string | { contentType?: string }): Promise<void>;
  /** Null when there is no such object. */
  get(key: string): Promise<StoredObject | null>;
  /** The objects whose keys start with `prefix`, in the order of their keys' UTF-8 bytes. */
  list(prefix?: string, options?: ListOptions): Promise<ObjectSummary[]>;
  /** Deleting what is not there is no error. */
  delete(key: string): Promise<void>;
  /** A link that lets anyone download the object, for `seconds`. */
  presignedUrl(key: string, seconds: number): Promise<string>;
}

/** Where a context gets its handles. */
export interface Services {
  /** Without a name, the one database that the module was granted. */
  database(name?: string): Database;
  cache(name: string): Cache;
  storage(name: string): Storage;
}
