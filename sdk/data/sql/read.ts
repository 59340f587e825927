import { refuseUnknownOptions } from "../../routing/schema/options.ts";
import { type BuiltStatement, Draft } from "./draft.ts";
import { type Filter, renderFilter } from "./filter.ts";
import { parseOrder, renderOrder } from "./order.ts";

export interface ReadOptions {
  /** Default: every column. */
  select?: readonly string[];
  where?: Filter;
  /** Columns, each with a `-` before it to descend. */
  orderBy?: readonly string[];
  limit?: number;
  /** Needs `limit`. */
  offset?: number;
}

/** SQLite takes a negative limit for none, and PostgreSQL a null. */
export function checkCount(name: string, value: number | undefined, least: number): number {
  if (value !== undefined && Number.isSafeInteger(value) && value >= least) return value;
  throw new RangeError(`"${name}" must be a whole number, ${least} or more`);
}

function whereClause(where: Filter | undefined, draft: Draft): string {
  return where === undefined ? "" : `WHERE ${renderFilter(where, draft).text}`;
}

export function read(table: string, options: ReadOptions = {}): BuiltStatement {
  refuseUnknownOptions(options, ["select", "where", "orderBy", "limit", "offset"]);
  const { select, where, orderBy = [], limit, offset } = options;
  const draft = new Draft(table);
  return draft.finish(
    `SELECT ${draft.columns(select)} FROM ${draft.table}`,
    whereClause(where, draft),
    renderOrder(parseOrder(orderBy), draft),
    limit === undefined && offset === undefined ? "" : `LIMIT ${draft.bind(checkCount("limit", limit, 0))}`,
    offset === undefined ? "" : `OFFSET ${draft.bind(checkCount("offset", offset, 0))}`,
  );
}

/** Gives one row, `{ count }`. */
export function count(table: string, options: Pick<ReadOptions, "where"> = {}): BuiltStatement {
  refuseUnknownOptions(options, ["where"]);
  const draft = new Draft(table);
  return draft.finish(`SELECT count(*) AS "count" FROM ${draft.table}`, whereClause(options.where, draft));
}
