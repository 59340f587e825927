/** `host.database`: SQLite or PostgreSQL. */
import {
  asText,
  connectService,
  findTestService,
  type ServiceQuestion,
  type TestServiceOptions,
  toServiceError,
} from "../data/service.ts";
import type { ArrayRows, Database, Dialect, Parameter, Queryable, Row, Statement, Transaction } from "../data/types.ts";
import { isBinary, joinBytes, type Payload, toBytes } from "../http/body.ts";
import { setOwn } from "../http/headers.ts";
import { type Channel, type Fake, type HeldForCommit, type Message, nothing, type Port } from "../runtime/channel.ts";
import { checkOptions, NO_OPTIONS } from "../runtime/options.ts";
import { bytesOf } from "../web/webidl.ts";

export interface DatabaseMembers {
  /** Without a name, the one database that the guest was granted. */
  database(name?: string): Database;
}

/** A parameter, or a value of a row, as it travels. What JSON cannot hold is tagged. Bytes lie in the message's body. */
export type Cell =
  | null
  | boolean
  | number
  | string
  | [tag: "integer" | "real", text: string]
  | [tag: "json", text: string, lossless?: string]
  | [tag: "array", elements: Cell[]]
  | [tag: "timestamp", ms: number]
  | [tag: "bytes", start: number, end: number];

interface CellRows {
  columns: string[];
  rows: Cell[][];
  changes: number;
  /** A name that two columns have, if the guest is to be warned of it. */
  clash?: string;
}

/** How a query wants its rows, if not as objects. */
export type RowShape = "arrays" | "none" | undefined;

/** Rows whose values JSON holds as they are go ready-made, since a guest parses much faster than it builds. */
export type QueryResult = Row[] | CellRows;

/** The bytes of a message's cells, each with where it ends in the body. */
export type Blobs = [bytes: Uint8Array, end: number][];

export function addBlob(blobs: Blobs, bytes: Uint8Array): Cell {
  const start = blobs.at(-1)?.[1] ?? 0;
  blobs.push([bytes, start + bytes.length]);
  return ["bytes", start, start + bytes.length];
}

export function joinBlobs(blobs: Blobs): Payload {
  return blobs.length === 0 ? "" : joinBytes(blobs.map(([bytes]) => bytes));
}

const PORT: Port = { name: "database", toError: toServiceError };

/** Whether it is, or holds as an element, what `JSON.stringify` refuses or spoils. */
function isBeyondJson(value: unknown): boolean {
  if (typeof value === "number") return !Number.isFinite(value);
  if (typeof value !== "object") return typeof value === "bigint";
  return Array.isArray(value) ? value.some(isBeyondJson) : value !== null && isBinary(value);
}

function arrayToJson(value: unknown, isLossless: boolean): string {
  if (Array.isArray(value)) return `[${Array.from(value, (element) => arrayToJson(element, isLossless)).join()}]`;
  if (typeof value === "bigint") return String(value);
  if (!isLossless || !isBeyondJson(value)) return JSON.stringify(value) ?? "null";
  if (typeof value === "number") return `"${value}"`;
  return `"\\\\x${Array.from(bytesOf(value as Uint8Array), (byte) => byte.toString(16).padStart(2, "0")).join("")}"`;
}

/** Only the database knows whether it is wanted as JSON or as an array of its own. */
function arrayToCell(array: unknown[]): Cell {
  if (!isBeyondJson(array)) return ["json", JSON.stringify(array)];
  const json = arrayToJson(array, false);
  const lossless = arrayToJson(array, true);
  return json === lossless ? ["json", json] : ["json", json, lossless];
}

function objectToCell(value: object, name: string, blobs: Blobs): Cell {
  if (Array.isArray(value)) return arrayToCell(value);
  if (isBinary(value)) return addBlob(blobs, bytesOf(value));
  if (value instanceof Date) {
    if (Number.isNaN(value.getTime())) throw new TypeError(`${name} is an invalid date`);
    return ["timestamp", value.getTime()];
  }
  // A Map, or a promise that was not awaited, would be stored as {}.
  if (Symbol.toStringTag in value) throw new TypeError(`${name} is a ${value[Symbol.toStringTag]}, which JSON loses`);
  return ["json", JSON.stringify(value) ?? "null"];
}

function toCell(value: unknown, index: number, blobs: Blobs): Cell {
  switch (typeof value) {
    case "string":
    case "boolean":
      return value;
    case "number":
      return Number.isFinite(value) ? value : ["real", String(value)];
    case "bigint":
      if (value < -(2n ** 63n) || value >= 2n ** 63n) throw new RangeError(`$${index + 1} does not fit in 64 bits`);
      return ["integer", String(value)];
    case "object":
      return value && objectToCell(value, `$${index + 1}`, blobs);
    default:
      throw new TypeError(`$${index + 1} is ${typeof value}. For no value, pass null`);
  }
}

function fromCell(cell: Cell, body: Payload): unknown {
  if (typeof cell !== "object" || cell === null) return cell;
  if (cell[0] === "bytes") return toBytes(body).slice(cell[1], cell[2]);
  if (cell[0] === "timestamp") return new Date(cell[1]);
  if (cell[0] === "json") return JSON.parse(cell[1]);
  if (cell[0] === "array") return cell[1].map((element) => fromCell(element, body));
  return cell[0] === "integer" ? BigInt(cell[1]) : Number(cell[1]);
}

export function toRow(cells: Cell[], columns: string[], body: Payload): Row {
  const row: Row = {};
  for (let index = 0; index < columns.length; index++) {
    setOwn(row, columns[index] as string, fromCell(cells[index] as Cell, body));
  }
  return row;
}

function warnOfClash({ clash }: CellRows): void {
  if (clash === undefined) return;
  const advice = "Give each a name of its own with AS, or use queryArrays()";
  console.warn(`A query has several columns named "${clash}", and its rows keep only the last. ${advice}`);
}

function allRows<Shape>({ value, body }: Message<QueryResult>): Shape[] {
  if (!Array.isArray(value)) warnOfClash(value);
  return (Array.isArray(value) ? value : value.rows.map((cells) => toRow(cells, value.columns, body))) as Shape[];
}

function firstRow<Shape>({ value, body }: Message<QueryResult>): Shape | null {
  if (!Array.isArray(value)) warnOfClash(value);
  const row = Array.isArray(value) ? value[0] : value.rows[0] && toRow(value.rows[0], value.columns, body);
  return (row ?? null) as Shape | null;
}

function arrayRows<Shape>({ value, body }: Message<QueryResult>): ArrayRows<Shape> {
  const { columns, rows, changes } = value as CellRows;
  return { columns, rows: rows.map((cells) => cells.map((cell) => fromCell(cell, body))) as Shape[], changes };
}

function changesOf({ value }: Message<QueryResult>): number {
  return Array.isArray(value) ? 0 : value.changes;
}

type Params = readonly Parameter[];

const STATEMENT_MEMBERS = ["text", "params"];

/** A registered symbol, because a test runner can hold two copies of this file. */
const LIST_TRANSACTIONS_IN: unique symbol = Symbol.for("mik.listTransactionsIn");

/** A database or, given a transaction's id, that transaction. */
class DatabaseHandle implements Queryable {
  readonly #channel: Channel;
  readonly #service: string;
  readonly #within: number | null;

  constructor(channel: Channel, service: string, within: number | null) {
    this.#channel = channel;
    this.#service = service;
    this.#within = within;
  }

  get dialect(): Dialect {
    const question: ServiceQuestion = { service: this.#service, method: "dialect", args: [] };
    const answer = this.#channel.now<Dialect>("database", question);
    if ("code" in answer) throw toServiceError(answer);
    return answer.value;
  }

  query<Shape = Row>(sql: string | Statement, params?: Params, options?: unknown): Promise<Shape[]> {
    return this.#run("query", sql, params, options, allRows<Shape>);
  }

  queryOne<Shape = Row>(sql: string | Statement, params?: Params, options?: unknown): Promise<Shape | null> {
    return this.#run("queryOne", sql, params, options, firstRow<Shape>);
  }

  queryArrays<Shape>(sql: string | Statement, params?: Params, options?: unknown): Promise<ArrayRows<Shape>> {
    return this.#run("queryArrays", sql, params, options, arrayRows<Shape>, "arrays");
  }

  execute(sql: string | Statement, params?: Params, options?: unknown): Promise<number> {
    return this.#run("execute", sql, params, options, changesOf, "none");
  }

  async transaction<Result>(work: (tx: Transaction) => Result | Promise<Result>, options?: unknown): Promise<Result> {
    checkOptions("transaction", options, NO_OPTIONS);
    if (typeof work !== "function") throw new TypeError("transaction() needs a function");
    const ask = connectService(this.#channel, "database", this.#service);
    const idOf = ({ value }: Message<number>): number => value;
    const id = await ask("begin", () => [[this.#within]], idOf);
    const tx = new TransactionHandle(this.#channel, this.#service, id);
    const open = this.#channel.transactions;
    open.push(tx.held);
    let result: Result;
    try {
      try {
        result = await work(tx);
      } catch (thrown) {
        await ask("rollback", () => [[id]], nothing);
        throw thrown;
      }
      await ask("commit", () => [[id]], nothing);
    } finally {
      open.splice(open.indexOf(tx.held), 1);
    }
    if (this instanceof TransactionHandle) for (const release of tx.held) this.held.push(release);
    else if (tx.held.length > 0) await Promise.all(tx.held.map((release) => release()));
    for (const action of tx.actions) {
      if (this instanceof TransactionHandle) this.afterCommit(action);
      else await action();
    }
    return result;
  }

  /** A test's handle has a channel of its own, and its host must know what is open there. */
  [LIST_TRANSACTIONS_IN](open: HeldForCommit[]): void {
    this.#channel.transactions = open;
  }

  #run<Result>(
    call: string,
    sql: string | Statement,
    given: Params | undefined,
    options: unknown,
    read: (answer: Message<QueryResult>) => Result,
    shape?: RowShape,
  ): Promise<Result> {
    const encode = (): Message<ServiceQuestion> => {
      const isStatement = typeof sql === "object" && sql !== null;
      if (isStatement) checkOptions(call, sql, STATEMENT_MEMBERS);
      if (options !== undefined) checkOptions(call, options, NO_OPTIONS);
      const params = given ?? (isStatement ? sql.params : undefined) ?? [];
      if (!Array.isArray(params)) throw new TypeError("The parameters must be an array");
      const text = asText(isStatement ? sql.text : sql, "The SQL");
      const blobs: Blobs = [];
      const cells: Cell[] = [];
      for (let index = 0; index < params.length; index++) cells.push(toCell(params[index], index, blobs));
      const value = { service: this.#service, method: "query", args: [this.#within, text, cells], shape };
      return { value, body: joinBlobs(blobs) };
    };
    return this.#channel.askInOrder(PORT, encode, read);
  }
}

class TransactionHandle extends DatabaseHandle implements Transaction {
  readonly actions: (() => unknown)[] = [];
  readonly held: HeldForCommit = [];

  afterCommit(action: () => unknown, options?: unknown): void {
    checkOptions("afterCommit", options, NO_OPTIONS);
    this.actions.push(action);
  }
}

export function stub(channel: Channel): DatabaseMembers {
  function database(name = "", options?: unknown): Database {
    checkOptions("database", options, NO_OPTIONS);
    return new DatabaseHandle(channel, asText(name, "A service's name"), null);
  }
  return { database };
}

export function fake(
  { services }: TestServiceOptions,
  guest: { transactions(): HeldForCommit[] },
): Fake<DatabaseMembers> {
  const methods = ["query", "queryOne", "queryArrays", "execute", "transaction"] satisfies (keyof Database)[];
  const databases = Object.entries(services ?? {}).filter(([, handle]) => methods.some((method) => method in handle));
  const only = databases.length === 1 ? databases[0]?.[0] : undefined;
  function database(name = only ?? "", options?: unknown): Database {
    checkOptions("database", options, NO_OPTIONS);
    const handle = findTestService<Database & Partial<DatabaseHandle>>(services, "database", name);
    handle[LIST_TRANSACTIONS_IN]?.(guest.transactions());
    return handle;
  }
  return { members: { database } };
}
