/** Reads a service's migration files. */
import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Dialect } from "../../../sdk/data/types.ts";
import { displayPath } from "../../config/files.ts";
import { DiagnosticError } from "../../core/diagnostic.ts";
import { decodeWithLf, findUndecoded, NOT_UNICODE } from "../../core/text.ts";
import { isConcurrent, splitStatements, type Token } from "./tokens.ts";

const FILE_NAME = /^(?<name>[^.].*?)(?:\.(?<only>sqlite|postgres))?\.sql$/i;

/** The patterns match a statement's first tokens, joined by spaces. */
const OPENING_TOKENS = 8;
/** Statements that are skipped: the file runs in a transaction already, and is always sent as UTF-8. */
const LEFT_OUT = /^(begin|start|commit|end|set (session |local )?(client_encoding|names))( |$)/;
const SETTING = /^(set (?!constraints)|reset |select (pg_catalog \. )?set_config )/;
const CONCURRENT_INDEX = /^create (unique )?index concurrently (?!on )(if not exists )?/;

export interface Step {
  text: string;
  line: number;
  isSetting: boolean;
  isConcurrent: boolean;
  /** The names, as they are written, of an index that is made concurrently and of its table. */
  index?: [name: string, table: string];
}

/** What is applied as one, and has a row of `mik_migrations`. */
export interface Part {
  name: string;
  /** Independent of the file's encoding and line endings. */
  checksum: string;
  /** The `SET` statements of earlier parts, which run again since each part starts with a clean session. */
  settings: Step[];
  steps: Step[];
}

export interface Migration {
  file: string;
  /**
   * A concurrent statement is a part by itself, and so is each stretch around it. The last part stands for the file: it
   * has the file's checksum, and its name without the dialect and the extension.
   */
  parts: Part[];
}

function checksumOf(sql: string): string {
  return createHash("sha256").update(sql.trim()).digest("hex");
}

function findIndex(sql: string, tokens: Token[], opening: string): Step["index"] {
  const nameAt = (CONCURRENT_INDEX.exec(opening)?.[0].split(" ").length ?? 0) - 1;
  const onAt = tokens.findIndex(({ text }) => text === "on");
  const endAt = tokens.findIndex(({ text }) => text === "(" || text === "using");
  if (nameAt < 0 || onAt <= nameAt || endAt <= onAt + 1) return undefined;
  const written = (from: number, to: number): string => sql.slice(tokens[from]?.start, tokens[to - 1]?.end);
  return [written(nameAt, onAt), written(onAt + 1, endAt).replace(/^only\s+/i, "")];
}

/** pg_dump puts `\restrict <key>` before a dump and `\unrestrict <key>` after it, which only concern psql. */
function withoutRestrict(tokens: Token[]): Token[] {
  const isThere = tokens[0]?.text === "\\" && /^(un)?restrict$/.test(tokens[1]?.text ?? "");
  return isThere ? withoutRestrict(tokens.slice(3)) : tokens;
}

function findFault(tokens: Token[]): { message: string; hint?: string } | undefined {
  const verb = tokens[0]?.text;
  if (verb === "rollback" || verb === "abort") {
    return { message: "a migration cannot roll back: it is applied whole, or fails" };
  }
  if (verb === "\\")
    return { message: `\\${tokens[1]?.text ?? ""} is a command of psql, and not SQL`, hint: "remove it" };
  if (verb === "copy" && tokens.some(({ text }) => text === "stdin")) {
    return { message: "COPY FROM stdin is not supported", hint: "write INSERT statements, as pg_dump --inserts does" };
  }
  return undefined;
}

function readSteps(sql: string, file: string, dialect: Dialect): Step[] {
  let line = 1;
  let counted = 0;
  return splitStatements(sql, dialect)
    .map(withoutRestrict)
    .flatMap((tokens): Step | [] => {
      if (!tokens[0]) return [];
      line += sql.slice(counted, tokens[0].start).split("\n").length - 1;
      counted = tokens[0].start;
      const fault = findFault(tokens);
      if (fault) throw new DiagnosticError([{ file, line, ...fault }]);
      const opening = tokens
        .slice(0, OPENING_TOKENS)
        .map(({ text }) => text)
        .join(" ");
      if (LEFT_OUT.test(opening)) return [];
      const step = { text: sql.slice(counted, tokens.at(-1)?.end), line, isSetting: false, isConcurrent: false };
      if (dialect === "sqlite") {
        // SQLite makes an index in one way only, so the same file can serve both.
        const word = CONCURRENT_INDEX.test(opening) && tokens.find(({ text }) => text === "concurrently");
        return word
          ? { ...step, text: sql.slice(counted, word.start) + sql.slice(word.end, tokens.at(-1)?.end) }
          : step;
      }
      const index = findIndex(sql, tokens, opening);
      return { ...step, isSetting: SETTING.test(opening), isConcurrent: isConcurrent(tokens), index };
    });
}

function divide(steps: Step[], name: string, checksum: string): Part[] {
  const stretches: Step[][] = [];
  for (const step of steps) {
    const last = stretches.at(-1);
    if (last && !step.isConcurrent && !last[0]?.isConcurrent) last.push(step);
    else stretches.push([step]);
  }
  if (stretches.length <= 1) return [{ name, checksum, settings: [], steps }];
  const parts: Part[] = [];
  const settings: Step[] = [];
  for (const own of stretches) {
    if (own.some(({ isSetting }) => !isSetting)) {
      const sql = own.map(({ text }) => text).join(";");
      parts.push({
        name: `${name}/${parts.length + 1}`,
        checksum: checksumOf(sql),
        settings: [...settings],
        steps: own,
      });
    }
    settings.push(...own.filter(({ isSetting }) => isSetting));
  }
  return parts.map((part) => (part === parts.at(-1) ? { ...part, name, checksum } : part));
}

async function readMigration(name: string, path: string, dialect: Dialect): Promise<Migration> {
  const file = displayPath(path);
  const bytes = await readFile(path);
  const sql = decodeWithLf(bytes);
  const undecoded = findUndecoded(bytes, sql);
  if (undecoded) throw new DiagnosticError([{ file, ...undecoded, ...NOT_UNICODE }]);
  return { file, parts: divide(readSteps(sql, file, dialect), name, checksumOf(sql)) };
}

/** By name, with numbers by value. */
export function compareMigrations(a: string, b: string): number {
  const padded = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(24, "0"));
  return padded(a) < padded(b) ? -1 : 1;
}

/** The files of both dialects, in order. `only` is the dialect that one is for. */
export async function listMigrations(
  dir: string,
): Promise<{ name: string; only?: string | undefined; path: string }[]> {
  const fileNames = await readdir(dir).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOENT") throw error;
    return [];
  });
  const files = fileNames.flatMap((fileName) => {
    const { name, only } = FILE_NAME.exec(fileName)?.groups ?? {};
    return name ? { name, only: only?.toLowerCase(), path: join(dir, fileName) } : [];
  });
  return files.sort((a, b) => compareMigrations(a.name, b.name));
}

/** `a.sqlite.sql` and `a.postgres.sql` take the place of `a.sql` there. */
export async function readMigrations(dir: string, dialect: Dialect): Promise<Migration[]> {
  const chosen = new Map<string, string>();
  for (const { name, only, path } of await listMigrations(dir)) {
    if (only ? only === dialect : !chosen.has(name)) chosen.set(name, path);
  }
  return Promise.all([...chosen].map(([name, path]) => readMigration(name, path, dialect)));
}
