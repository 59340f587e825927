import type { Draft } from "./draft.ts";

export const MAX_ORDER_COLUMNS = 8;

export interface Sort {
  name: string;
  descending: boolean;
  mayBeNull: boolean;
}

/** Reads names such as `"-price"`. Only a column's first mention can have an effect, so the others are dropped. */
export function parseOrder(orderBy: readonly string[], notNull: readonly string[] = []): Sort[] {
  if (!Array.isArray(orderBy) || orderBy.some((term) => typeof term !== "string")) {
    throw new TypeError('"orderBy" must be an array of columns, such as ["-price", "name"]');
  }
  if (orderBy.length > MAX_ORDER_COLUMNS) throw new RangeError(`An order has ${MAX_ORDER_COLUMNS} columns at most`);
  return orderBy
    .map((term) => {
      const name = term.replace(/^-/, "");
      return { name, descending: name !== term, mayBeNull: !notNull.includes(name) };
    })
    .filter((sort, index, all) => all.findIndex(({ name }) => name === sort.name) === index);
}

/** Null sorts as the greatest value, which is how PostgreSQL's indexes hold it. SQLite has to be told. */
export function renderOrder(sorts: Sort[], draft: Draft): string {
  const terms = sorts.map(({ name, descending, mayBeNull }) => {
    const [direction, nulls] = descending ? ["DESC", " NULLS FIRST"] : ["ASC", " NULLS LAST"];
    return `${draft.column(name)} ${direction}${mayBeNull ? nulls : ""}`;
  });
  return terms.length > 0 ? `ORDER BY ${terms.join(", ")}` : "";
}
