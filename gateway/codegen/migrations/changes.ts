/** How the models differ from the tables that earlier migrations made, and which of that would lose data. */
import { isDeepStrictEqual } from "node:util";
import type { Advice } from "../../config/document.ts";
import { type Column, type Columns, keyOf } from "./columns.ts";

export interface Changes {
  /** The columns of each table that is new. */
  created: Map<string, Column[]>;
  added: Column[];
  altered: { from: Column; to: Column }[];
  removed: Column[];
}

export function findChanges(before: Columns, after: Columns): Changes {
  const tables = new Set([...before.values()].map(({ table }) => table));
  const removed = [...before].filter(([key]) => !after.has(key)).map(([, column]) => column);
  const changes: Changes = { created: new Map(), added: [], altered: [], removed };
  for (const [key, to] of after) {
    const from = before.get(key);
    if (from && !isDeepStrictEqual(from, to)) changes.altered.push({ from, to });
    if (from) continue;
    if (tables.has(to.table)) changes.added.push(to);
    else if (changes.created.has(to.table)) changes.created.get(to.table)?.push(to);
    else changes.created.set(to.table, [to]);
  }
  return changes;
}

export function isEmpty({ created, added, altered, removed }: Changes): boolean {
  return created.size + added.length + altered.length + removed.length === 0;
}

/** Whether more than its index has changed. */
export function isRedefined(from: Column, to: Column): boolean {
  return !isDeepStrictEqual({ ...from, unique: undefined }, { ...to, unique: undefined });
}

function refuseAltered(from: Column, to: Column): string | undefined {
  if (from.id !== to.id || from.auto !== to.auto) return "would change the table's key";
  const isWidened = from.type === "Int" && to.type === "Float" && !to.id && !to.references;
  if (from.type !== to.type && !isWidened)
    return `would change from ${from.type} to ${to.type}, which its values may not fit`;
  if (from.optional && !to.optional) return "would become required, and rows may have no value for it";
  // libSQL's ALTER COLUMN looks for the end of the old definition without regard to quotes.
  const hasBadDefault = typeof from.default === "object" && /[,()]/.test(JSON.stringify(from.default.value));
  return hasBadDefault && isRedefined(from, to)
    ? "has a default with a comma or a bracket, so the embedded SQLite cannot alter it in place"
    : undefined;
}

/** The changes that no generated SQL makes, each with the key of its column, or the name of its table. */
export function findRefusals({ added, altered, removed }: Changes, after: Columns): (Advice & { key: string })[] {
  const kept = new Set([...after.values()].map(({ table }) => table));
  const dropped = new Set(removed.map(({ table }) => table).filter((table) => !kept.has(table)));
  const refusal = (key: string, rest: string | undefined, hint?: string): (Advice & { key: string })[] =>
    rest ? [{ key, message: `${key} ${rest}`, hint }] : [];
  return [
    ...[...dropped].flatMap((table) => refusal(table, "is no longer a model: dropping its table would lose every row")),
    ...removed
      .filter(({ table }) => kept.has(table))
      .flatMap((column) => refusal(keyOf(column), "is no longer a field: dropping its column would lose its values")),
    ...added.flatMap((column) => {
      if (column.id) return refusal(keyOf(column), "would change the table's key");
      if (column.unique && column.default)
        return refusal(
          keyOf(column),
          "is unique, and existing rows would all get its default",
          "add it with a ? and no @default",
        );
      if (column.optional || column.default) return [];
      return refusal(
        keyOf(column),
        "is required, and existing rows have no value for it",
        "give it a @default, or a ?",
      );
    }),
    ...altered.flatMap(({ from, to }) => refusal(keyOf(to), refuseAltered(from, to))),
  ];
}

/** Those of `changes` whose keys are not among `refused`. */
export function without({ created, added, altered }: Changes, refused: string[]): Changes {
  const keys = new Set(refused);
  const isKept = (column: Column): boolean => !keys.has(keyOf(column));
  return { created, added: added.filter(isKept), altered: altered.filter(({ to }) => isKept(to)), removed: [] };
}
