/** The query string of a list: `?state=open&price.lt=10&order=-price&limit=20&cursor=…`. */
import * as z from "zod";
import type { $ZodType } from "zod/v4/core";
import {
  contains,
  type Filter,
  gt,
  gte,
  isIn,
  isNull,
  lt,
  lte,
  notIn,
  notNull,
  type Operator,
  startsWith,
} from "../sql/filter.ts";
import { MAX_ORDER_COLUMNS } from "../sql/read.ts";
import type { Parameter, Row } from "../types.ts";
import { type Field, toColumn } from "./field.ts";
import type { Model } from "./model.ts";

const MAX_REPEATS = 100;
const MAX_SEARCH_CHARS = 200;

export interface ListQuery {
  schema: z.ZodObject;
  /** Takes what `schema` gave. */
  filtersOf(query: Row): Filter[];
}

/** One name in the query string. */
interface Test {
  suffix: string;
  schema: $ZodType;
  operator(given: never): Operator;
}

/** Each schema takes up kilobytes of the module's memory, so all lists share these, and make only those they need. */
const shared = new Map<string, $ZodType>();

function once(name: string, make: () => $ZodType): $ZodType {
  if (!shared.has(name)) shared.set(name, make());
  return shared.get(name) as $ZodType;
}

/** Of the field's type, but without its bounds: `price.gt=0` makes sense where a price of 0 does not. */
function operandOf({ kind, core }: Field): [type: string, make: () => $ZodType] {
  if (kind === "number") return "isInt" in core && core.isInt ? ["int", z.int] : ["number", z.number];
  if (kind === "date" || kind === "datetime") return ["date", z.date];
  if (kind === "enum") return [`enum ${JSON.stringify([...(core._zod.values ?? [])])}`, () => core];
  if (kind === "boolean") return [kind, z.boolean];
  if (kind === "bigint") return [kind, z.bigint];
  return "format" in core && core.format === "date" ? ["day", () => core] : ["text", z.string];
}

function testsOf(field: Field): Test[] {
  const [type, make] = operandOf(field);
  const several = once(`several ${type}`, () => z.optional(z.array(once(type, make)).check(z.maxLength(MAX_REPEATS))));
  const column = (given: unknown): NonNullable<Parameter> => toColumn(field, given) as NonNullable<Parameter>;
  const tests: Test[] = [
    { suffix: "", schema: several, operator: (given: unknown[]) => isIn(given.map(column)) },
    { suffix: ".ne", schema: several, operator: (given: unknown[]) => notIn(given.map(column)) },
  ];
  if (field.kind !== "boolean" && field.kind !== "enum") {
    const schema = once(`one ${type}`, () => z.optional(once(type, make)));
    for (const [name, compare] of Object.entries({ gt, gte, lt, lte })) {
      tests.push({ suffix: `.${name}`, schema, operator: (given) => compare(column(given)) });
    }
  }
  if (field.kind === "text") {
    const schema = once("search", () => z.optional(z.string().check(z.maxLength(MAX_SEARCH_CHARS))));
    tests.push({ suffix: ".contains", schema, operator: contains });
    tests.push({ suffix: ".startsWith", schema, operator: startsWith });
  }
  if (field.mayBeNull) {
    const schema = once("one boolean", () => z.optional(z.boolean()));
    tests.push({ suffix: ".null", schema, operator: (given) => (given ? isNull() : notNull()) });
  }
  return tests;
}

export function createListQuery({ filterable, orderable, pageSize, maxPageSize }: Model): ListQuery {
  const terms = orderable.flatMap(({ name }) => [name, `-${name}`]);
  const shape: Record<string, $ZodType> = {
    limit: once(`limit ${pageSize} ${maxPageSize}`, () =>
      z._default(z.int().check(z.gte(1), z.lte(maxPageSize)), pageSize),
    ),
    cursor: once("one text", () => z.optional(once("text", z.string))),
  };
  if (terms.length > 0) shape.order = z.optional(z.array(z.enum(terms)).check(z.maxLength(MAX_ORDER_COLUMNS)));

  const tests = filterable.flatMap((field) => {
    const { name } = field;
    if (/^(limit|cursor|order)$/.test(name))
      throw new TypeError(`"filterBy" cannot have "${name}": lists use that name`);
    return testsOf(field).map((test) => ({ ...test, name, parameter: name + test.suffix }));
  });
  for (const { parameter, schema } of tests) shape[parameter] = schema;

  return {
    // A misspelt filter must not pass for no filter.
    schema: z.strictObject(shape),
    filtersOf: (query) =>
      tests.flatMap(({ name, parameter, operator }) => {
        const given = query[parameter];
        // A form sends a field that was left blank.
        return given === undefined || given.length === 0 ? [] : [{ [name]: operator(given as never) }];
      }),
  };
}
