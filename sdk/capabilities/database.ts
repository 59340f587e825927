/** `host.database`: SQLite or PostgreSQL. */
import {
  type AskService,
  asText,
  connectService,
  findTestService,
  type ServiceQuestion,
  type TestServiceOptions,
  toServiceError,
} from "../data/service.ts";
import type { Database, Dialect, Parameter, Queryable, Row, Statement, Transaction } from "../data/types.ts";
import { isBinary, joinBytes, type Payload, toBytes } from "../http/body.ts";
import { setOwn } from "../http/headers.ts";
import { type Channel, type Fake, type Message, nothing } from "../runtime/channel.ts";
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
  | [tag: "integer" | "real" | "json", text: string]
  | [tag: "timestamp", ms: number]
  | [tag: "bytes", start: number, end: number];

export interface CellRows {
  columns: string[];
  rows: Cell[][];
  changes: number;
}

/** Gathers the bytes of a message's cells. */
export class Blobs {
  readonly #parts: Uint8Array[] = [];
  #end = 0;

  add(bytes: Uint8Array): Cell {
    this.#parts.push(bytes);
    this.#end += bytes.length;
    return ["bytes", this.#end - bytes.length, this.#end];
  }

  get body(): Payload {
    return this.#end === 0 ? "" : joinBytes(this.#parts);
  }
}

function objectToCell(value: object, name: string, blobs: Blobs): Cell {
  if (isBinary(value)) return blobs.add(bytesOf(value));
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
  return cell[0] === "integer" ? BigInt(cell[1]) : Number(cell[1]);
}

function toRow<Shape>(cells: Cell[], { value: { columns }, body }: Message<CellRows>): Shape {
  const row: Row = {};
  for (let index = 0; index < columns.length; index++) {
    setOwn(row, columns[index] as string, fromCell(cells[index] as Cell, body));
  }
  return row as Shape;
}

type Params = readonly Parameter[];

/** A database or, given a transaction's id, that transaction. */
class DatabaseHandle implements Queryable {
  readonly #channel: Channel;
  readonly #service: string;
  readonly #within: number | null;
  readonly #ask: AskService;

  constructor(channel: Channel, service: string, within: number | null) {
    this.#channel = channel;
    this.#service = service;
    this.#within = within;
    this.#ask = connectService(channel, "database", service);
  }

  get dialect(): Dialect {
    const question: ServiceQuestion = { service: this.#service, method: "dialect", args: [] };
    const answer = this.#channel.now<Dialect>("database", question);
    if ("code" in answer) throw toServiceError(answer);
    return answer.value;
  }

  query<Shape = Row>(sql: string | Statement, params?: Params): Promise<Shape[]> {
    return this.#run(sql, params, (answer) => answer.value.rows.map((cells) => toRow<Shape>(cells, answer)));
  }

  queryOne<Shape = Row>(sql: string | Statement, params?: Params): Promise<Shape | null> {
    return this.#run(sql, params, (answer) =>
      answer.value.rows[0] ? toRow<Shape>(answer.value.rows[0], answer) : null,
    );
  }

  execute(sql: string | Statement, params?: Params): Promise<number> {
    return this.#run(sql, params, ({ value }) => value.changes);
  }

  async transaction<Result>(work: (tx: Transaction) => Result | Promise<Result>): Promise<Result> {
    if (typeof work !== "function") throw new TypeError("transaction() needs a function");
    const id = await this.#ask(
      "begin",
      () => [[this.#within]],
      ({ value }: Message<number>) => value,
    );
    const tx = new TransactionHandle(this.#channel, this.#service, id);
    let result: Result;
    try {
      result = await work(tx);
    } catch (thrown) {
      await this.#ask("rollback", () => [[id]], nothing);
      throw thrown;
    }
    await this.#ask("commit", () => [[id]], nothing);
    for (const action of tx.actions) {
      if (this instanceof TransactionHandle) this.afterCommit(action);
      else await action();
    }
    return result;
  }

  #run<Result>(
    sql: string | Statement,
    given: Params | undefined,
    read: (answer: Message<CellRows>) => Result,
  ): Promise<Result> {
    const encode = (): [unknown[], Payload] => {
      const isStatement = typeof sql === "object" && sql !== null;
      const params = given ?? (isStatement ? sql.params : undefined) ?? [];
      if (!Array.isArray(params)) throw new TypeError("The parameters must be an array");
      const text = asText(isStatement ? sql.text : sql, "The SQL");
      const blobs = new Blobs();
      return [[this.#within, text, Array.from(params, (param, index) => toCell(param, index, blobs))], blobs.body];
    };
    return this.#ask("query", encode, read);
  }
}

class TransactionHandle extends DatabaseHandle implements Transaction {
  readonly actions: (() => unknown)[] = [];

  afterCommit(action: () => unknown): void {
    this.actions.push(action);
  }
}

export function stub(channel: Channel): DatabaseMembers {
  return { database: (name = "") => new DatabaseHandle(channel, name, null) };
}

export function fake({ services }: TestServiceOptions): Fake<DatabaseMembers> {
  const methods = ["query", "queryOne", "execute", "transaction"] satisfies (keyof Database)[];
  const databases = Object.entries(services ?? {}).filter(([, handle]) => methods.some((method) => method in handle));
  const only = databases.length === 1 ? databases[0]?.[0] : undefined;
  return { members: { database: (name = only ?? "") => findTestService(services, "database", name) } };
}
