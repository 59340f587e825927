/** The members of `sql`. Each statement's text runs unchanged on SQLite and PostgreSQL. */

export {
  and,
  between,
  contains,
  endsWith,
  eq,
  type Filter,
  gt,
  gte,
  isIn as in,
  isNull,
  like,
  lt,
  lte,
  ne,
  not,
  notIn,
  notNull,
  type Operator,
  or,
  startsWith,
} from "./filter.ts";
export { type Page, type PageOptions, type PageStatement, page } from "./page.ts";
export { count, ids, type ReadOptions, read } from "./read.ts";
export { create, increment, remove as delete, update, type Values } from "./write.ts";
