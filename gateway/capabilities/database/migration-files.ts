import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Dialect } from "../../../sdk/data/types.ts";
import { displayPath } from "../../config/files.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { decodeText, findUndecoded, NOT_UNICODE } from "../../core/text.ts";
import { splitStatements } from "./tokens.ts";

const FILE_NAME = /^(?<name>[^.].*?)(?:\.(?<only>sqlite|postgres))?\.sql$/i;
/** The file's own BEGIN and COMMIT are left out, since it runs in a transaction already. */
const FRAMING = new Set(["begin", "start", "commit", "end"]);

export interface Migration {
  /** Without the dialect and the extension. */
  name: string;
  file: string;
  /** The same however the file was saved. */
  checksum: string;
  statements: { text: string; line: number }[];
}

async function readMigration(name: string, path: string, dialect: Dialect): Promise<Migration> {
  const file = displayPath(path);
  const bytes = await readFile(path);
  const sql = decodeText(bytes).replace(/\r\n?/g, "\n");
  const undecoded = findUndecoded(bytes, sql);
  if (undecoded) throw new DiagnosticError([{ file, ...undecoded, ...NOT_UNICODE }]);
  let line = 1;
  let counted = 0;
  const statements = splitStatements(sql, dialect).flatMap((tokens) => {
    const { text: verb, start } = tokens[0] as (typeof tokens)[number];
    line += sql.slice(counted, start).split("\n").length - 1;
    counted = start;
    if (verb === "rollback" || verb === "abort") {
      throw new DiagnosticError([
        { file, line, message: "a migration cannot roll back: it is applied whole, or fails" },
      ]);
    }
    return FRAMING.has(verb) ? [] : { text: sql.slice(start, tokens.at(-1)?.end), line };
  });
  return { name, file, checksum: createHash("sha256").update(sql.trim()).digest("hex"), statements };
}

/** In order of name, with numbers by value. `a.sqlite.sql` and `a.postgres.sql` take the place of `a.sql` there. */
export async function readMigrations(dir: string, dialect: Dialect): Promise<Migration[]> {
  const fileNames = await readdir(dir).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
    return [];
  });
  const chosen = new Map<string, string>();
  for (const fileName of fileNames) {
    const { name, only } = FILE_NAME.exec(fileName)?.groups ?? {};
    if (name && (only ? only.toLowerCase() === dialect : !chosen.has(name))) chosen.set(name, join(dir, fileName));
  }
  const padded = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(24, "0"));
  const ordered = [...chosen].sort(([a], [b]) => (padded(a) < padded(b) ? -1 : 1));
  return Promise.all(ordered.map(([name, path]) => readMigration(name, path, dialect)));
}
