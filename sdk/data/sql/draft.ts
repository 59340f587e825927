import type { Parameter, Statement } from "../types.ts";

/** PostgreSQL cuts a longer name short without a word. */
const NAME = /^[A-Za-z_]\w{0,62}$/;
const MAX_PARAMETERS = 32_766;

export interface BuiltStatement extends Statement {
  params: Parameter[];
}

export function quote(name: string): string {
  if (typeof name === "string" && NAME.test(name) && name !== "__proto__") return `"${name}"`;
  const shown = typeof name === "string" ? JSON.stringify(name.slice(0, 70)) : typeof name;
  throw new TypeError(`${shown} is not a name for a table or column: use up to 63 letters, digits and underscores`);
}

/** Anything else, such as an array, a Map or a promise that was not awaited, could pass for an object with no keys. */
export function entriesOf<Value>(record: Readonly<Record<string, Value>>, what: string): [string, Value][] {
  const prototype = typeof record === "object" && record !== null ? Object.getPrototypeOf(record) : undefined;
  const isPlain = prototype === null || (prototype !== undefined && Object.getPrototypeOf(prototype) === null);
  if (!isPlain) throw new TypeError(`${what} must be a plain object`);
  return Object.entries(record);
}

/** One statement in the making. Names enter its text only through `quote`, and values only through `bind`. */
export class Draft {
  readonly table: string;
  readonly #qualifier: string;
  readonly #params: Parameter[] = [];

  /** `table` may have a schema before it, as in `shop.orders`. */
  constructor(table: string) {
    const dot = typeof table === "string" ? table.indexOf(".") : -1;
    this.#qualifier = quote(dot < 0 ? table : table.slice(dot + 1));
    this.table = dot < 0 ? this.#qualifier : `${quote(table.slice(0, dot))}.${this.#qualifier}`;
  }

  /** With its table, because SQLite takes a quoted name that matches no column for a string. */
  column(name: string): string {
    return `${this.#qualifier}.${quote(name)}`;
  }

  /** Every column when `names` is left out. */
  columns(names: readonly string[] | undefined): string {
    if (names === undefined) return "*";
    if (!Array.isArray(names) || names.length === 0) throw new TypeError("Give an array of at least one column");
    return names.map((name) => `${this.column(name)} AS ${quote(name)}`).join(", ");
  }

  bind(value: Parameter): string {
    if (this.#params.length === MAX_PARAMETERS)
      throw new RangeError(`A statement has ${MAX_PARAMETERS} values at most`);
    return `$${this.#params.push(value)}`;
  }

  finish(...clauses: string[]): BuiltStatement {
    return { text: clauses.filter(Boolean).join(" "), params: this.#params };
  }
}
