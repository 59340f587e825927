import type { Parameter } from "../types.ts";
import { allOf, anyOf, type Condition, condition, opposite } from "./condition.ts";
import type { Draft } from "./draft.ts";

const MAX_LIST_LENGTH = 1000;
const MAX_PATTERN_CHARS = 1000;

type Bound = NonNullable<Parameter>;
type Render = (column: string, draft: Draft) => Condition;

/** A test of one column. It is known by its class, which no parsed JSON can have. */
export class Operator {
  readonly render: Render;

  constructor(render: Render) {
    this.render = render;
  }

  /** With a tag, it is refused as a parameter, where it would be stored as `{}`. */
  get [Symbol.toStringTag](): string {
    return "sql.Operator";
  }
}

function comparison(sign: string, value: Bound): Operator {
  if (value === undefined || value === null) {
    throw new TypeError(`A column cannot be compared by ${sign} with ${value}`);
  }
  return new Operator((column, draft) => condition(`${column} ${sign} ${draft.bind(value)}`));
}

function negated({ render }: Operator): Operator {
  return new Operator((column, draft) => opposite(render(column, draft)));
}

export function isNull(): Operator {
  return new Operator((column) => condition(`${column} IS NULL`));
}

export function notNull(): Operator {
  return new Operator((column) => condition(`${column} IS NOT NULL`));
}

/** What a plain value in a filter stands for. Null equals null. */
export function eq(value: Parameter): Operator {
  return value === null ? isNull() : comparison("=", value);
}

/** Every row that `eq` leaves out, those with a null too. */
export function ne(value: Parameter): Operator {
  return value === null ? notNull() : negated(eq(value));
}

export function gt(value: Bound): Operator {
  return comparison(">", value);
}

export function gte(value: Bound): Operator {
  return comparison(">=", value);
}

export function lt(value: Bound): Operator {
  return comparison("<", value);
}

export function lte(value: Bound): Operator {
  return comparison("<=", value);
}

/** Both ends count. */
export function between(low: Bound, high: Bound): Operator {
  const ends = [gte(low), lte(high)];
  return new Operator((column, draft) => allOf(ends.map(({ render }) => render(column, draft))));
}

/** An empty list matches no row, and a null in it matches null. */
export function isIn(values: readonly Parameter[]): Operator {
  if (!Array.isArray(values)) throw new TypeError("A list of values must be an array");
  if (values.length > MAX_LIST_LENGTH) throw new RangeError(`A list has ${MAX_LIST_LENGTH} values at most`);
  if (values.includes(undefined)) throw new TypeError("A list of values cannot hold undefined");
  const others = values.filter((value) => value !== null);
  const nulls = others.length < values.length ? [isNull()] : [];
  return new Operator((column, draft) => {
    const list = others.map((value) => draft.bind(value)).join(", ");
    const listed = list ? [condition(`${column} IN (${list})`)] : [];
    return anyOf([...listed, ...nulls.map(({ render }) => render(column, draft))]);
  });
}

export function notIn(values: readonly Parameter[]): Operator {
  return negated(isIn(values));
}

function checkPattern(text: string): string {
  if (typeof text !== "string") throw new TypeError(`The text to look for must be a string, not ${typeof text}`);
  if (text.length > MAX_PATTERN_CHARS) throw new RangeError(`A pattern has ${MAX_PATTERN_CHARS} characters at most`);
  return text;
}

function literally(text: string): string {
  return checkPattern(text).replace(/[\\%_]/g, "\\$&");
}

/** SQLite's LIKE ignores case and PostgreSQL's does not, so both sides are lowered. */
function matching(pattern: string): Operator {
  return new Operator((column, draft) => ({
    text: `lower(CAST(${column} AS TEXT)) LIKE lower(${draft.bind(pattern)}) ESCAPE '\\'`,
    matches: /^%+$/.test(pattern) ? "all" : "some",
  }));
}

/** Ignores case. `%` is any text, `_` is one character, and a backslash makes the next character stand for itself. */
export function like(pattern: string): Operator {
  // PostgreSQL refuses a backslash with nothing after it, and SQLite finds nothing.
  return matching(checkPattern(pattern).replace(/\\.?/gs, (escaped) => (escaped === "\\" ? "\\\\" : escaped)));
}

/** Ignores case. No character of `text` is special. */
export function contains(text: string): Operator {
  return matching(`%${literally(text)}%`);
}

export function startsWith(text: string): Operator {
  return matching(`${literally(text)}%`);
}

export function endsWith(text: string): Operator {
  return matching(`%${literally(text)}`);
}
