/** Statements whose text depends on how many values they have. */
import type { Row, Statement } from "./database.ts";

/** Both databases limit a statement's parameters, SQLite to 32,766. */
const MAX_ROWS_IN_INSERT = 500;

/** `$1, $2, …`, or from a later number. */
export function placeholders(count: number, first = 1): string {
  return Array.from({ length: count }, (_, index) => `$${first + index}`).join(", ");
}

/** The rows must have the same columns, in the same order. */
export function insertRows(table: string, rows: Row[]): Statement[] {
  const columns = Object.keys(rows[0] ?? {});
  const statements: Statement[] = [];
  for (let from = 0; from < rows.length; from += MAX_ROWS_IN_INSERT) {
    const part = rows.slice(from, from + MAX_ROWS_IN_INSERT);
    const tuples = part.map((_, index) => `(${placeholders(columns.length, index * columns.length + 1)})`);
    statements.push({ sql: `INSERT INTO ${table} (${columns}) VALUES ${tuples}`, values: part.flatMap(Object.values) });
  }
  return statements;
}
