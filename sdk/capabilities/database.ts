import { answered, asText } from "../data/arguments.ts";
import type { HostDatabase, Rows } from "../data/host.ts";
import type { Dialect, Parameter, Queryable, Row, Statement, Transaction } from "../data/types.ts";
import { toRow, toValue } from "../data/values.ts";

type Params = readonly Parameter[];

/** A database or, given a transaction's id, that transaction. */
export class DatabaseHandle implements Queryable {
  readonly #host: HostDatabase;
  readonly #service: string;
  readonly #within: number | null;

  constructor(host: HostDatabase, service: string, within: number | null = null) {
    this.#host = host;
    this.#service = service;
    this.#within = within;
  }

  get dialect(): Dialect {
    return this.#host.dialect(this.#service);
  }

  query<Shape = Row>(sql: string | Statement, params?: Params): Promise<Shape[]> {
    return this.#run(sql, params, ({ columns, rows }) => rows.map((values) => toRow(columns, values) as Shape));
  }

  queryOne<Shape = Row>(sql: string | Statement, params?: Params): Promise<Shape | null> {
    return this.#run(sql, params, ({ columns, rows }) => (rows[0] ? (toRow(columns, rows[0]) as Shape) : null));
  }

  execute(sql: string | Statement, params?: Params): Promise<number> {
    return this.#run(sql, params, ({ changes }) => changes);
  }

  async transaction<Result>(work: (tx: Transaction) => Result | Promise<Result>): Promise<Result> {
    if (typeof work !== "function") throw new TypeError("transaction() needs a function");
    const id = await this.#host.begin(this.#service, this.#within);
    const tx = new TransactionHandle(this.#host, this.#service, id);
    let result: Result;
    try {
      result = await work(tx);
    } catch (thrown) {
      await this.#host.rollback(this.#service, id);
      throw thrown;
    }
    await this.#host.commit(this.#service, id);
    for (const action of tx.actions) {
      if (this instanceof TransactionHandle) this.afterCommit(action);
      else await action();
    }
    return result;
  }

  #run<Result>(sql: string | Statement, given: Params | undefined, read: (rows: Rows) => Result): Promise<Result> {
    return answered(() => {
      const isStatement = typeof sql === "object" && sql !== null;
      const params = given ?? (isStatement ? sql.params : undefined) ?? [];
      if (!Array.isArray(params)) throw new TypeError("The parameters must be an array");
      const text = asText(isStatement ? sql.text : sql, "The SQL");
      return this.#host.query(this.#service, this.#within, text, Array.from(params, toValue));
    }, read);
  }
}

class TransactionHandle extends DatabaseHandle implements Transaction {
  readonly actions: (() => unknown)[] = [];

  afterCommit(action: () => unknown): void {
    this.actions.push(action);
  }
}
