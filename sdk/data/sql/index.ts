/** The members of `sql`. Each statement's text runs unchanged on SQLite and PostgreSQL. */
export { ids } from "./batch.ts";
export { and, type Filter, not, or } from "./filter.ts";
export {
  between,
  contains,
  endsWith,
  eq,
  gt,
  gte,
  isIn as in,
  isNull,
  like,
  lt,
  lte,
  ne,
  notIn,
  notNull,
  type Operator,
  startsWith,
} from "./operators.ts";
export { type Page, type PageOptions, type PageStatement, page } from "./page.ts";
export { count, type ReadOptions, read } from "./read.ts";
export { create, increment, remove as delete, update, type Values } from "./write.ts";
