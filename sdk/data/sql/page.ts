import { ensure } from "../../http/outcome.ts";
import { checkOptions } from "../../runtime/options.ts";
import type { Row } from "../types.ts";
import { type CursorValue, decodeCursor, encodeCursor } from "./cursor.ts";
import { type BuiltStatement, Draft } from "./draft.ts";
import { allOf, anyOf, type Condition, condition, renderFilter } from "./filter.ts";
import { checkCount, parseOrder, type ReadOptions, renderOrder, type Sort } from "./read.ts";

export interface PageOptions extends Pick<ReadOptions, "select" | "where" | "orderBy"> {
  limit: number;
  /** The `next` of the page before. */
  after?: string | null;
  /** A column that is unique and never null, which settles ties. Default `id`. */
  key?: string;
  /** Other columns of the order that are never null. Naming them lets an index lead straight to the page. */
  notNull?: readonly string[];
}

export interface Page<Shape = Row> {
  items: Shape[];
  /** Null on the last page. */
  next: string | null;
}

export interface PageStatement extends BuiltStatement {
  /** Makes the page of the rows that the statement gave. */
  toPage<Shape = Row>(rows: readonly Row[]): Page<Shape>;
}

/** The prefix of the columns that are added for the cursor. No name that `quote` accepts starts with it. */
const EXTRA = "~";
/** A condition that is true only on PostgreSQL, where LIKE is case-sensitive. */
const ON_POSTGRES = "'a' NOT LIKE 'A'";

/** The order up to its key, after which nothing can matter. An added key goes the way of the column before it. */
function totalOrder({ orderBy = [], key = "id", notNull = [] }: PageOptions): Sort[] {
  const sorts = parseOrder(orderBy, [key, ...notNull]);
  const keyAt = sorts.findIndex(({ name }) => name === key);
  if (keyAt >= 0) return sorts.slice(0, keyAt + 1);
  return [...sorts, { name: key, descending: sorts.at(-1)?.descending ?? false, mayBeNull: false }];
}

/**
 * A row's own values cannot mark its place: a `Date` has lost PostgreSQL's microseconds, and the spelling of SQLite's
 * text. What is exact is any value's text on PostgreSQL, and on SQLite an expression, which has no type to convert by.
 */
function placeColumns(sorts: Sort[], draft: Draft): string[] {
  return sorts.flatMap(({ name }, index) => [
    `CASE WHEN ${ON_POSTGRES} THEN CAST(${draft.column(name)} AS TEXT) END AS "${EXTRA}text${index}"`,
    `coalesce(${draft.column(name)}, NULL) AS "${EXTRA}raw${index}"`,
  ]);
}

function placeOf(row: Row, sorts: Sort[]): CursorValue[] {
  return sorts.map(({ name, mayBeNull }, index) => {
    const value = row[`${EXTRA}text${index}`] ?? row[`${EXTRA}raw${index}`];
    if (value === undefined) throw new TypeError("toPage() needs the rows of its own statement");
    if (value === null && !mayBeNull) throw new TypeError(`"${name}" is null in a row, so it cannot mark a page`);
    return value;
  });
}

/** The rows after `place`. Each column starts with a plain bound, which an index can seek to. */
function beyond([sort, ...sorts]: Sort[], [value = null, ...place]: CursorValue[], draft: Draft): Condition {
  if (!sort) return anyOf([]);
  const is = (test: string): Condition => condition(`${draft.column(sort.name)} ${test}`);
  if (value === null) {
    const tied = allOf([is("IS NULL"), beyond(sorts, place, draft)]);
    return sort.descending ? anyOf([is("IS NOT NULL"), tied]) : tied;
  }
  const [sign, bound] = [sort.descending ? "<" : ">", draft.bind(value)];
  if (sorts.length === 0) return is(`${sign} ${bound}`);
  const later = allOf([is(`${sign}= ${bound}`), anyOf([is(`${sign} ${bound}`), beyond(sorts, place, draft)])]);
  return sort.mayBeNull && !sort.descending ? anyOf([later, is("IS NULL")]) : later;
}

function withoutExtras<Shape>(row: Row): Shape {
  return Object.fromEntries(Object.entries(row).filter(([name]) => !name.startsWith(EXTRA))) as Shape;
}

/** Reads one page. A cursor that was changed, or made for another order, ends the handler with a 400. */
export function page(table: string, options: PageOptions): PageStatement {
  checkOptions("sql.page", options, ["select", "where", "orderBy", "limit", "after", "key", "notNull"]);
  const { select, where = {}, after } = options;
  const limit = checkCount("limit", options.limit, 1);
  const draft = new Draft(table);
  const sorts = totalOrder(options);
  const order = [table, ...sorts.map(({ name, descending }) => (descending ? `-${name}` : name))].join();

  const conditions = [renderFilter(where, draft)];
  if (after !== undefined && after !== null && after !== "") {
    const place = decodeCursor(after, order, sorts.length);
    conditions.push(
      beyond(sorts, ensure(place, 400, "The cursor is not one that this list gave in this order"), draft),
    );
  }
  const statement = draft.finish(
    `SELECT ${[draft.columns(select), ...placeColumns(sorts, draft)].join(", ")} FROM ${draft.table}`,
    `WHERE ${allOf(conditions).text}`,
    renderOrder(sorts, draft),
    // The extra row says whether there is another page.
    `LIMIT ${draft.bind(limit + 1)}`,
  );

  function toPage<Shape>(rows: readonly Row[]): Page<Shape> {
    const items = rows.slice(0, limit).map(withoutExtras<Shape>);
    if (rows.length <= limit) return { items, next: null };
    const next = encodeCursor(placeOf(rows[limit - 1] as Row, sorts), order);
    return { items, next: ensure(next, 422, "A value in this order is too long for a cursor") };
  }
  // Not enumerable, so that the statement is plain data like any other.
  return Object.defineProperty(statement, "toPage", { value: toPage }) as PageStatement;
}
