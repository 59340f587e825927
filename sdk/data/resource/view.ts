import { EarlyReturn, ensure } from "../../http/outcome.ts";
import { forbidden } from "../../http/responses.ts";
import { refuseScopes } from "../../routing/schema/contract.ts";
import { ServiceError } from "../../runtime/api.ts";
import type { Context } from "../../runtime/host.ts";
import { and, type Filter, Operator } from "../sql/filter.ts";
import { read } from "../sql/read.ts";
import type { Queryable, Row } from "../types.ts";
import { fromColumn, toColumn, toJson } from "./field.ts";
import type { Model } from "./model.ts";

/** The part of a table that exists for one request: its caller's rows, under the parent that its path names. */
export class View {
  readonly #model: Model;
  readonly #db: Queryable;
  /** By column, a value or an operator. */
  readonly #bounds: Row[];

  constructor(model: Model, db: Queryable, bounds: Row[]) {
    this.#model = model;
    this.#db = db;
    this.#bounds = bounds;
  }

  get filter(): Filter {
    return and(...this.#bounds.map((bounds) => this.toColumns(bounds)));
  }

  /** The values that every row of the view has, and so a new one must. */
  get pinned(): Row {
    const bounds = this.#bounds.flatMap((each) => Object.entries(each));
    return Object.fromEntries(bounds.filter(([, value]) => !(value instanceof Operator)));
  }

  only(id: unknown): Filter {
    return and(this.toColumns({ [this.#model.id.name]: id }), this.filter);
  }

  toColumns(values: Row): Row {
    const convert = ([name, value]: [string, unknown]): [string, unknown] => [
      name,
      value instanceof Operator ? value : toColumn(this.#model.fields.get(name), value),
    ];
    return Object.fromEntries(Object.entries(values).map(convert));
  }

  /** Gives every column of the schema. With `lock`, no one else can change the row until the transaction ends. */
  async find(id: unknown, { lock = false } = {}): Promise<Row | null> {
    const { table, fields } = this.#model;
    const { text, params } = read(table, { select: [...fields.keys()], where: this.only(id) });
    // On SQLite, a transaction has the database to itself.
    const locking = lock && this.#db.dialect === "postgres" ? " FOR UPDATE" : "";
    const row = await this.#db.queryOne(text + locking, params).catch((thrown) => {
      // PostgreSQL refuses an id that its column could not hold, where SQLite finds nothing.
      if (thrown instanceof ServiceError && thrown.violation === "data") return null;
      throw thrown;
    });
    return row && Object.fromEntries(Array.from(fields, ([name, field]) => [name, fromColumn(field, row[name])]));
  }

  /** A row outside the view gets the same 404 as one that does not exist. */
  async require(id: unknown, options?: { lock: boolean }): Promise<Row> {
    return ensure(await this.find(id, options), 404, "There is no such item");
  }
}

/** What a caller sees of a row. */
export function present({ returned }: Model, row: Row): Row {
  return Object.fromEntries(returned.map((field) => [field.name, toJson(fromColumn(field, row[field.name]))]));
}

async function boundsOfCaller({ rowFilter }: Model, ctx: Context): Promise<Row> {
  const bounds: Row = {};
  for (const [name, boundOf] of Object.entries(rowFilter)) {
    bounds[name] = await boundOf?.(ctx);
    if (bounds[name] === undefined || bounds[name] === null) {
      throw new EarlyReturn(refuseScopes([], ctx.user) ?? forbidden("The token gives no access to these items"));
    }
  }
  return bounds;
}

/** Ends the handler with a 404 unless each ancestor that `params` names is in the caller's view of its own table. */
export async function openView(model: Model, db: Queryable, params: Row, ctx: Context): Promise<View> {
  const bounds = [await boundsOfCaller(model, ctx)];
  if (model.parent) {
    const { model: above, key } = model.parent;
    const parent = await (await openView(above, db, params, ctx)).require(params[key.name]);
    bounds.push({ [key.name]: parent[above.id.name] });
  }
  return new View(model, db, bounds);
}
