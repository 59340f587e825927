/** The WHERE clause: filters, their operators, and the conditions that both render to. */
import type { Parameter } from "../types.ts";
import { type Draft, entriesOf } from "./draft.ts";

/** A piece of a WHERE clause, which can stand beside AND or OR as it is. */
export interface Condition {
  text: string;
  /** Whether its form alone, whatever the data, makes it match every row or none. */
  matches: "all" | "none" | "some";
}

function join(parts: Condition[], word: "AND" | "OR"): Condition {
  const [neutral, decisive] = word === "AND" ? (["all", "none"] as const) : (["none", "all"] as const);
  if (parts.length <= 1) return parts[0] ?? { text: word === "AND" ? "1 = 1" : "1 = 0", matches: neutral };
  const text = `(${parts.map((part) => part.text).join(` ${word} `)})`;
  if (parts.some(({ matches }) => matches === decisive)) return { text, matches: decisive };
  return { text, matches: parts.every(({ matches }) => matches === neutral) ? neutral : "some" };
}

export function condition(text: string): Condition {
  return { text, matches: "some" };
}

export function allOf(parts: Condition[]): Condition {
  return join(parts, "AND");
}

export function anyOf(parts: Condition[]): Condition {
  return join(parts, "OR");
}

/** Exactly the other rows. SQL's own NOT would leave those with a null on neither side. */
function opposite({ text, matches }: Condition): Condition {
  return { text: `(${text}) IS NOT TRUE`, matches: matches === "some" ? "some" : matches === "all" ? "none" : "all" };
}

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

/** Both are within what SQLite's parser takes. */
const MAX_DEPTH = 16;
const MAX_TERMS = 500;

/** Filters under `and`, `or` or `not`. It is known by its class, which no parsed JSON can have. */
class Group {
  readonly filters: readonly Filter[];
  readonly combine: (parts: Condition[]) => Condition;

  constructor(filters: readonly Filter[], combine: Group["combine"]) {
    this.filters = filters;
    this.combine = combine;
  }

  get [Symbol.toStringTag](): string {
    return "sql.Filter";
  }
}

/** Columns, each with a value that it must equal or an operator that it must pass; or a group of such filters. */
export type Filter = Readonly<Record<string, Parameter | Operator>> | Group;

/** Of no filters, matches every row. */
export function and(...filters: Filter[]): Filter {
  return new Group(filters, allOf);
}

/** Of no filters, matches no row. */
export function or(...filters: Filter[]): Filter {
  return new Group(filters, anyOf);
}

/** Every row that `filter` leaves out. */
export function not(filter: Filter): Filter {
  return new Group([filter], (parts) => opposite(allOf(parts)));
}

export function renderFilter(root: Filter, draft: Draft): Condition {
  let terms = 0;

  function render(filter: Filter, depth: number): Condition {
    if (depth > MAX_DEPTH) throw new RangeError(`Filters nest ${MAX_DEPTH} deep at most`);
    const entries = filter instanceof Group ? [] : entriesOf(filter, "A filter");
    terms += Math.max(entries.length, 1);
    if (terms > MAX_TERMS) throw new RangeError(`A filter has ${MAX_TERMS} terms at most`);
    if (filter instanceof Group) return filter.combine(filter.filters.map((each) => render(each, depth + 1)));
    return allOf(
      entries.map(([name, test]) => {
        const column = draft.column(name);
        // Skipping it would widen the filter whenever a property is misspelt or missing.
        if (test === undefined) throw new TypeError(`The filter's value for "${name}" is undefined`);
        return (test instanceof Operator ? test : eq(test)).render(column, draft);
      }),
    );
  }
  return render(root, 0);
}
