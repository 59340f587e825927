import type { Row } from "../types.ts";

/** What is the same for equal values, where `===` would tell two dates or byte arrays apart. */
function identityOf(value: unknown): string {
  return `${typeof value} ${typeof value === "object" ? JSON.stringify(value) : value}`;
}

/** The distinct values of one column, without null and in the order met: the list for `sql.in` in a second query. */
export function ids<Shape extends Row, Column extends keyof Shape & string = "id">(
  rows: readonly Shape[],
  column: Column = "id" as Column,
): NonNullable<Shape[Column]>[] {
  const distinct = new Map<string, NonNullable<Shape[Column]>>();
  for (const row of rows) {
    const value = Object.hasOwn(row, column) ? row[column] : undefined;
    if (value === undefined) throw new TypeError(`A row has no column "${column}"`);
    if (value !== null) distinct.set(identityOf(value), value);
  }
  return [...distinct.values()];
}
