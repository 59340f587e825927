/** A minimal SQL tokenizer: it tells code from literals and comments, and one statement from the next. */
import type { Dialect } from "../../../sdk/data/types.ts";

export interface Token {
  /** A word is in lower case. A literal or a quoted name is only its opening character. */
  text: string;
  start: number;
  end: number;
}

const WORD = /[\w\u0080-\uffff][\w$\u0080-\uffff]*|\$\w+/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const CLOSERS: Record<Dialect, Record<string, string>> = {
  sqlite: { "'": "'", '"': '"', "`": "`", "[": "]" },
  postgres: { "'": "'", '"': '"' },
};

function matchAt(pattern: RegExp, sql: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(sql)?.[0];
}

/** An unclosed literal or comment runs to the end of the text, and the database reports it. */
function past(closer: string, sql: string, from: number): number {
  const at = sql.indexOf(closer, from);
  return at < 0 ? sql.length : at + closer.length;
}

function pastEscapedString(sql: string, from: number): number {
  for (let at = from; at < sql.length; at++) {
    if (sql[at] === "\\" || sql.startsWith("''", at)) at++;
    else if (sql[at] === "'") return at + 1;
  }
  return sql.length;
}

function pastNestedComment(sql: string, from: number): number {
  let at = from;
  for (let depth = 1; depth > 0 && at < sql.length; at++) {
    const change = sql.startsWith("/*", at) ? 1 : sql.startsWith("*/", at) ? -1 : 0;
    depth += change;
    if (change) at++;
  }
  return at;
}

/** The end of the space or comment at `at`, if there is one. */
function pastBlank(sql: string, at: number, dialect: Dialect): number | undefined {
  const blank = matchAt(dialect === "sqlite" ? /[ \t-\r]+|--[^\n]*/y : /[ \t-\r]+|--[^\n\r]*/y, sql, at);
  if (blank) return at + blank.length;
  if (!sql.startsWith("/*", at)) return undefined;
  return dialect === "sqlite" ? past("*/", sql, at + 2) : pastNestedComment(sql, at + 2);
}

/** The end of the literal or quoted name at `at`, if there is one. A doubled quote reads as two of them in a row. */
function pastQuoted(sql: string, at: number, dialect: Dialect): number | undefined {
  const closer = CLOSERS[dialect][sql[at] as string];
  if (closer) return past(closer, sql, at + 1);
  if (dialect === "sqlite") return undefined;
  if (matchAt(/e'/iy, sql, at)) return pastEscapedString(sql, at + 2);
  const tag = matchAt(DOLLAR_QUOTE, sql, at);
  return tag === undefined ? undefined : past(tag, sql, at + tag.length);
}

function* tokenize(sql: string, dialect: Dialect): Generator<Token> {
  for (let start = 0, end = 0; start < sql.length; start = end) {
    const blankEnd = pastBlank(sql, start, dialect);
    const quotedEnd = blankEnd ?? pastQuoted(sql, start, dialect);
    const text = (quotedEnd ? undefined : matchAt(WORD, sql, start)) ?? (sql[start] as string);
    end = quotedEnd ?? start + text.length;
    if (!blankEnd) yield { text: text.toLowerCase(), start, end };
  }
}

/** Whether these tokens begin a statement that has others inside: SQLite's CREATE TRIGGER or PostgreSQL's BEGIN ATOMIC. */
function opensBody(tokens: Token[], dialect: Dialect): boolean {
  const [first, second = "", third] = tokens.slice(0, 3).map(({ text }) => text);
  if (first !== "create") return false;
  return dialect === "sqlite"
    ? second === "trigger" || (third === "trigger" && second.startsWith("temp"))
    : tokens.some(({ text }, index) => text === "atomic" && tokens[index - 1]?.text === "begin");
}

function endsBody(tokens: Token[]): boolean {
  return tokens.at(-1)?.text === "end" && tokens.at(-2)?.text === ";";
}

/** The tokens of each statement, without the semicolon that ends it. None is empty. */
export function splitStatements(sql: string, dialect: Dialect): Token[][] {
  let current: Token[] = [];
  let isInBody = false;
  const statements = [current];
  for (const token of tokenize(sql, dialect)) {
    if (token.text === ";") isInBody = (isInBody || opensBody(current, dialect)) && !endsBody(current);
    if (token.text !== ";" || isInBody) current.push(token);
    else {
      current = [];
      statements.push(current);
    }
  }
  return statements.filter((tokens) => tokens.length > 0);
}

/** Whether PostgreSQL runs it only outside a transaction. */
export function isConcurrent(tokens: Token[]): boolean {
  const start = tokens.slice(0, 4).map(({ text }) => text);
  if (/^(create (unique )?|drop )index concurrently\b|^vacuum\b/.test(start.join(" "))) return true;
  const has = (word: string): boolean => tokens.some(({ text }) => text === word);
  return (start[0] === "reindex" || (start[0] === "alter" && has("detach"))) && has("concurrently");
}
