import type { output, ZodObject } from "zod";
import type { Middleware } from "../../routing/middleware.ts";
import type { RouteKey } from "../../routing/pattern.ts";
import type { Route } from "../../routing/route.ts";
import type { Eventually } from "../../runtime/eventually.ts";
import type { Context } from "../../runtime/host.ts";
import type { Operator } from "../sql/filter.ts";

export type Verb = "list" | "get" | "create" | "update" | "delete";

/** Routes, to give to `routes` or spread into its table. */
export type Resource = Record<RouteKey, Route>;

/** A row as the table holds it: what the schema leaves out is null there. */
export type Stored<Fields> = {
  [Name in keyof Fields]-?: undefined extends Fields[Name] ? Exclude<Fields[Name], undefined> | null : Fields[Name];
};

// biome-ignore lint/suspicious/noConfusingVoidType: a hook need not have a return statement
type Rewritten<Fields> = Eventually<Partial<Stored<Fields>> | void>;

/** Each runs in the write's transaction, `ctx.tx`. A throw, or a `guard` that fails, undoes it all. */
export interface Hooks<Fields> {
  /** Returns the values to insert, or nothing to keep them. */
  beforeCreate?(values: Partial<Fields>, ctx: Context): Rewritten<Fields>;
  afterCreate?(row: Stored<Fields>, ctx: Context): unknown;
  /** Returns the changes to make, or nothing to keep them. */
  beforeUpdate?(changes: Partial<Fields>, row: Stored<Fields>, ctx: Context): Rewritten<Fields>;
  afterUpdate?(row: Stored<Fields>, previous: Stored<Fields>, ctx: Context): unknown;
  beforeDelete?(row: Stored<Fields>, ctx: Context): unknown;
  afterDelete?(row: Stored<Fields>, ctx: Context): unknown;
}

/** By verb, or `read` for list and get and `write` for the others. Null leaves a verb open to anyone. */
export type ScopesByVerb = Partial<Record<Verb | "read" | "write", readonly string[] | null>>;

type Column<Schema extends ZodObject> = keyof Schema["shape"] & string;

export interface ResourceOptions<Schema extends ZodObject = ZodObject> {
  table: string;
  /** The table's columns, as a `z.object`. */
  schema: Schema;
  /** Default: `/` and the table's name. Under a parent, it follows the path of the parent's row. */
  path?: `/${string}`;
  /** Default: the parent's, or else the only one granted. */
  database?: string;
  /** The identifying column. Default `id`. */
  id?: Column<Schema>;
  /** The columns that are returned. Default: all. */
  fields?: readonly Column<Schema>[];
  /** The columns that a body may set. Default: `fields`, less the id, the row filter's and the parent key. */
  writable?: readonly Column<Schema>[];
  filterBy?: readonly Column<Schema>[];
  orderBy?: readonly Column<Schema>[];
  /** Default: by id. */
  defaultOrder?: readonly (Column<Schema> | `-${Column<Schema>}`)[];
  /** Default 20, or `maxPageSize` if that is less. */
  pageSize?: number;
  /** Default 100. */
  maxPageSize?: number;
  /**
   * The rows that exist for a caller: for each column, the value that it must have, which new rows are given too, or
   * an operator. Null or undefined refuses the caller.
   */
  rowFilter?: {
    [Name in Column<Schema>]?: (
      ctx: Context,
    ) => Eventually<output<Schema["shape"][Name]> | Operator | null | undefined>;
  };
  /** `key` is the column that holds the parent's id. */
  parent?: { resource: Resource; key: Column<Schema> };
  /** Default: all five. */
  verbs?: readonly Verb[];
  /** Default: the parent's. */
  scopes?: readonly string[] | ScopesByVerb;
  middleware?: readonly Middleware[];
  hooks?: Hooks<output<Schema>>;
}
