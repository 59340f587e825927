/** Turns the text of a path, query or form into the types that a schema wants. */
import { setOwn } from "../../http/headers.ts";
import { hasType, type JsonSchema, variantsOf } from "./json-schema.ts";

/** Gives back what it cannot convert, so that the schema words the fault. Undefined drops the field. */
type Convert = (value: unknown) => unknown;

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const INTEGER = /^-?\d{1,100}$/;
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:T[\d:.]+(?:Z|[+-]\d\d:\d\d))?$/;
const BOOLEANS = new Map(Object.entries({ true: true, false: false, 1: true, 0: false, on: true, off: false }));

function toDate(text: string): Date | undefined {
  const day = ISO_DATE.exec(text)?.[1];
  // Engines roll 30 February over into March.
  if (day === undefined || !new Date(day).toJSON()?.startsWith(day)) return undefined;
  return Number.isNaN(Date.parse(text)) ? undefined : new Date(text);
}

function scalarConverter(variants: JsonSchema[]): Convert {
  const words = variants.flatMap((variant) => variant.enum ?? ("const" in variant ? [variant.const] : []));
  const open = variants.filter((variant) => !variant.enum && !("const" in variant));
  if (hasType(open, "string") || open.some((variant) => !variant.type)) return (value) => value;

  const takesNumber = hasType(variants, "number") || hasType(variants, "integer");
  const takesBoolean = hasType(variants, "boolean");
  const takesNull = hasType(variants, "null");
  const takesDate = hasType(variants, "date");
  const takesBigInt = hasType(variants, "bigint");
  return (text) => {
    if (typeof text !== "string" || words.includes(text)) return text;
    // Browsers send a field that was left blank.
    if (text === "") return undefined;
    if (takesNumber && DECIMAL.test(text)) return Number(text);
    if (takesBigInt && INTEGER.test(text)) return BigInt(text);
    if (takesNull && text === "null") return null;
    return (
      (takesBoolean ? BOOLEANS.get(text.toLowerCase()) : undefined) ??
      (takesDate ? toDate(text) : undefined) ??
      words.find((word) => String(word) === text) ??
      text
    );
  };
}

function fieldConverter(schemas: JsonSchema[], root: JsonSchema): Convert {
  const expand = (list: JsonSchema[]): JsonSchema[] => list.flatMap((schema) => variantsOf(schema, root));
  const variants = expand(schemas);
  const scalar = scalarConverter(variants);
  const lists = variants.filter((variant) => hasType([variant], "array"));
  if (lists.length === 0) return scalar;

  const item = scalarConverter(expand(lists.map((list) => list.items || {})));
  const leading = lists[0]?.prefixItems?.map((schema) => scalarConverter(expand([schema]))) ?? [];
  const takesOne = variants.some((variant) => !lists.includes(variant) && variant.type !== "null");
  return (value) => {
    if (takesOne && !Array.isArray(value)) return scalar(value);
    const values = Array.isArray(value) ? value : [value];
    return values.map((each, index) => (leading[index] ?? item)(each)).filter((each) => each !== undefined);
  };
}

/** The returned function converts a record of fields, and leaves its argument as it is. */
export function createCoercion(root: JsonSchema): (fields: Record<string, unknown>) => Record<string, unknown> {
  const declared = new Map<string, JsonSchema[]>();
  const others: JsonSchema[] = [];
  for (const { properties = {}, additionalProperties } of variantsOf(root)) {
    for (const [name, schema] of Object.entries(properties))
      declared.set(name, [...(declared.get(name) ?? []), schema]);
    if (typeof additionalProperties === "object") others.push(additionalProperties);
  }
  const converters = new Map([...declared].map(([name, schemas]) => [name, fieldConverter(schemas, root)]));
  const convertOther = fieldConverter(others.length > 0 ? others : [{}], root);

  return (fields) => {
    const converted: Record<string, unknown> = {};
    for (const name of Object.keys(fields)) {
      const value = (converters.get(name) ?? convertOther)(fields[name]);
      if (value !== undefined) setOwn(converted, name, value);
    }
    return converted;
  };
}
