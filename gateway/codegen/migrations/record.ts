/**
 * Each generated migration ends with a comment for every column that it changes. Together they say what the tables are,
 * with no database at hand, so deleting a migration takes its changes back, and those of two branches add up.
 */
import { readFile } from "node:fs/promises";
import { z } from "zod";
import { listMigrations } from "../../capabilities/database/migration-files.ts";
import { displayPath } from "../../config/files.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { decodeWithLf, isJson } from "../../core/text.ts";
import type { Changes } from "./changes.ts";
import { type Column, type Columns, keyOf } from "./columns.ts";

const FORMAT = "1";
const LINE = /^-- mik:(column|removed) (\S+) (.*)$/s;

const place = z.looseObject({ table: z.string(), name: z.string() });
const SHAPES = { removed: place, column: place.extend({ type: z.string() }) };

export function formatRecord({ created, added, altered, removed }: Changes): string {
  const present = [...[...created.values()].flat(), ...added, ...altered.map(({ to }) => to)];
  return [
    "-- What this file changes, which the next migration is worked out from. Keep these lines as they are.",
    ...present.map((column) => `-- mik:column ${FORMAT} ${JSON.stringify(column)}`),
    ...removed.map(({ table, name }) => `-- mik:removed ${FORMAT} ${JSON.stringify({ table, name })}`),
  ].join("\n");
}

/** The columns that the migrations in `dir` leave. Undefined if none of them was generated. */
export async function readRecords(dir: string): Promise<Columns | undefined> {
  let columns: Columns | undefined;
  for (const { path } of await listMigrations(dir)) {
    const lines = decodeWithLf(await readFile(path)).split("\n");
    for (const [index, text] of lines.entries()) {
      const [, kind, format, json = ""] = LINE.exec(text) ?? [];
      if (kind !== "column" && kind !== "removed") continue;
      const column =
        format === FORMAT && isJson(json) && (SHAPES[kind].safeParse(JSON.parse(json)).data as Column | undefined);
      if (!column) {
        const message = format === FORMAT ? "this record cannot be read" : "this record is from a newer version of mik";
        const hint = format === FORMAT ? "restore the line as it was written" : "upgrade mik";
        throw new DiagnosticError([{ file: displayPath(path), line: index + 1, message, hint }]);
      }
      columns ??= new Map();
      if (kind === "column") columns.set(keyOf(column), column);
      else columns.delete(keyOf(column));
    }
  }
  return columns;
}
