/** Makes values that fit the schemas of an OpenAPI document. */
import { type JsonSchema, resolveReference } from "../../../sdk/routing/schema/json-schema.ts";
import type { OpenApiDocument } from "./document.ts";
import { asList, asObject } from "./operation.ts";
import { MAX_TEXT_CHARS, sampleText } from "./sample-text.ts";

const MAX_DEPTH = 48;
const MAX_ITEMS = 1000;
/** For all the samples of one document. A schema costs `STEP`, and a value as much as it has characters. */
const BUDGET = 500_000;
const STEP = 10;

export interface SampleStyle {
  /** With optional fields, an item in each list, and numbers near 1. Otherwise it has the least that fits, near 0. */
  isFull: boolean;
  /** Whether its patterns may be run. A tenant's could run for ever. */
  isTrusted: boolean;
}

/** Where a value is being made. */
interface Place {
  isFull: boolean;
  /** The references that lead here. One that comes again gives no value, which ends a recursion. */
  references: string[];
  depth: number;
  /** Tells apart the items of a list that must all differ. */
  nth: number;
}

function numbersAt(schemas: JsonSchema[], keyword: string): number[] {
  return schemas.map((schema) => schema[keyword]).filter((value): value is number => Number.isFinite(value));
}

function boundsOf(schemas: JsonSchema[], noun: "Length" | "Items" | "Properties"): [least: number, most: number] {
  return [Math.max(0, ...numbersAt(schemas, `min${noun}`)), Math.min(...numbersAt(schemas, `max${noun}`))];
}

function typesOf(schemas: JsonSchema[]): unknown[] {
  const lists = schemas.flatMap(({ type }) => (type === undefined ? [] : [[type].flat()]));
  const allows = (list: string[], type: string): boolean =>
    list.includes(type) || (type === "integer" && list.includes("number"));
  const types = ["object", "array", "string", "number", "integer", "boolean", "null"];
  if (lists.length > 0) return types.filter((type) => lists.every((list) => allows(list, type)));
  return schemas.some(({ properties }) => properties)
    ? ["object"]
    : schemas.some(({ items }) => items)
      ? ["array"]
      : [];
}

function sampleNumber(schemas: JsonSchema[], isWhole: boolean, { isFull, nth }: Place): number | undefined {
  const [above, below] = [numbersAt(schemas, "exclusiveMinimum"), numbersAt(schemas, "exclusiveMaximum")];
  const least = Math.max(...numbersAt(schemas, "minimum"), ...above);
  const most = Math.min(...numbersAt(schemas, "maximum"), ...below);
  const steps = numbersAt(schemas, "multipleOf").filter((step) => step > 0);
  const rounded = (value: number): number => Number(value.toPrecision(15)) + 0;
  const fits = (value: number): boolean =>
    Number.isFinite(value) &&
    value >= least &&
    value <= most &&
    ![...above, ...below].includes(value) &&
    [...steps, ...(isWhole ? [1] : [])].every((step) => Number.isInteger(rounded(value / step)));

  const step = steps[0] ?? 1;
  const nearest = Math.round(Math.min(Math.max(Number(isFull), least), most) / step);
  const multiples = Array.from({ length: 2 * (nth + 10) }, (_, at) => nearest + (at % 2 ? (at + 1) / 2 : -at / 2));
  const tried = multiples.map((times) => (Number.isInteger(step) ? times * step + 0 : rounded(times * step)));
  const fitting = [...new Set([...tried, rounded((least + most) / 2), least, most].filter(fits))];
  return fitting[nth] ?? fitting[0];
}

export class Sampler {
  readonly #document: OpenApiDocument;
  readonly #style: SampleStyle;
  #left = BUDGET;

  constructor(document: OpenApiDocument, style: SampleStyle) {
    this.#document = document;
    this.#style = style;
  }

  /** Undefined if no value was found, or the document's samples have grown too large. */
  sample(schema: unknown): unknown {
    return this.#fitting([schema], [], { isFull: this.#style.isFull, references: [], depth: 0, nth: 0 });
  }

  #spend(cost: number): boolean {
    this.#left -= cost;
    return this.#left > 0;
  }

  /** A value that fits all of `pending` and `plain`. The references, unions and intersections of `plain` are dealt with. */
  #fitting(pending: unknown[], plain: JsonSchema[], outer: Place): unknown {
    if (outer.depth > MAX_DEPTH || !this.#spend(STEP * (pending.length + plain.length + 1))) return undefined;
    const place = { ...outer, depth: outer.depth + 1 };
    if (pending.length === 0) return this.#plain(plain, place);
    const [first, ...rest] = pending;
    const { $ref, allOf, anyOf, oneOf, ...own } = asObject(first);
    if (first === false || (own.not && Object.keys(own.not).length === 0)) return undefined;
    if (!this.#spend(Object.keys(own).length)) return undefined;
    const others = [...rest, ...asList(allOf), ...(anyOf && oneOf ? [{ oneOf }] : [])];
    if (typeof $ref === "string") {
      if (!this.#spend($ref.length) || place.references.includes($ref)) return undefined;
      place.references = [...place.references, $ref];
      others.push(resolveReference($ref, this.#document));
    }
    const schemas = [...plain, own];
    const options = asList(anyOf ?? oneOf);
    if (options.length === 0)
      return others.length > 0 ? this.#fitting(others, schemas, place) : this.#plain(schemas, place);
    return this.#firstOf(options, (option) => this.#fitting([option, ...others], schemas, place));
  }

  /** Null says the least, so it is taken last. */
  #firstOf(options: unknown[], make: (option: unknown) => unknown): unknown {
    let found: null | undefined;
    for (const option of options) {
      if (!this.#spend(1)) break;
      const value = make(option);
      if (value === null) found = null;
      else if (value !== undefined) return value;
    }
    return found;
  }

  #plain(schemas: JsonSchema[], place: Place): unknown {
    if (!this.#spend(schemas.reduce((sum, { type }) => sum + asList(type).length, 0))) return undefined;
    const given = this.#given(schemas, place);
    if (given !== undefined) return this.#spend(JSON.stringify(given).length) ? given : undefined;
    const types = typesOf(schemas);
    if (types.length === 0) return schemas.some(({ type }) => type) ? undefined : {};
    return this.#firstOf(types, (type) => {
      if (type === "object") return this.#object(schemas, place);
      if (type === "array") return this.#array(schemas, place);
      if (type === "string") return this.#string(schemas, place);
      if (type === "boolean") return place.nth % 2 === 1;
      return type === "null" || !this.#spend(place.nth) ? null : sampleNumber(schemas, type === "integer", place);
    });
  }

  /** A value that the schema itself names. zod does not check a default, so an empty one may be outside the bounds. */
  #given(schemas: JsonSchema[], { nth }: Place): unknown {
    const fixed = schemas.find((schema) => "const" in schema);
    if (fixed) return fixed.const;
    const hasLength = boundsOf(schemas, "Length")[0] + boundsOf(schemas, "Items")[0] > 0;
    const isConstrained = hasLength || schemas.some(({ format, pattern }) => format || pattern);
    for (const { examples, example, default: fallback } of schemas) {
      const isEmpty = fallback === "" || (Array.isArray(fallback) && fallback.length === 0);
      const own = [
        asList(examples)[nth],
        ...(nth > 0 ? [] : [example, isEmpty && isConstrained ? undefined : fallback]),
      ];
      const found = own.find((value) => value !== undefined);
      if (found !== undefined) return found;
    }
    const [options, ...others] = schemas.flatMap((schema) => (schema.enum ? [asList(schema.enum)] : []));
    if (!options || !this.#spend(others.reduce((cost, list) => cost + list.length * options.length, 0)))
      return undefined;
    const shared = others.length > 0 ? options.filter((each) => others.every((list) => list.includes(each))) : options;
    return shared[nth % shared.length];
  }

  #string(schemas: JsonSchema[], { nth }: Place): string | undefined {
    const texts = (keyword: string): string[] =>
      schemas.map((each) => each[keyword]).filter((v) => typeof v === "string");
    const [minLength, maxLength] = boundsOf(schemas, "Length");
    if (minLength > MAX_TEXT_CHARS || !this.#spend(minLength + STEP)) return undefined;
    const patterns = this.#style.isTrusted ? texts("pattern") : [];
    return sampleText({ format: texts("format")[0], patterns, minLength, maxLength }, nth > 0 ? `${nth}text` : "text");
  }

  #array(schemas: JsonSchema[], place: Place): unknown[] | undefined {
    const [minItems, most] = boundsOf(schemas, "Items");
    const least = Math.max(minItems, ...schemas.map(({ prefixItems }) => asList(prefixItems).length));
    if (least > MAX_ITEMS) return undefined;
    const isUnique = schemas.some(({ uniqueItems }) => uniqueItems);
    const list: unknown[] = [];
    for (let at = 0; at < Math.min(Math.max(least, Number(place.isFull)), most); at++) {
      const rules = schemas.map(({ prefixItems, items }) => asList(prefixItems)[at] ?? items);
      const item = this.#inside(rules, { ...place, nth: isUnique ? at : place.nth });
      if (item === undefined) return at < least ? undefined : list;
      list.push(item);
    }
    return list;
  }

  #object(schemas: JsonSchema[], place: Place): object | undefined {
    const listed = schemas.flatMap(({ required }) => asList(required));
    const declared = schemas.flatMap(({ properties }) => Object.keys(asObject(properties)));
    if (!this.#spend(listed.length + declared.length)) return undefined;
    const required = new Set(listed.filter((name) => typeof name === "string"));
    const [least, most] = boundsOf(schemas, "Properties");
    const names = new Set([...declared, ...required]);
    const isRecord = names.size === 0 && schemas.some((schema) => typeof schema.additionalProperties === "object");
    const keyRules = [{ type: "string" }, ...schemas.map(({ propertyNames }) => propertyNames)];
    const further = Math.min(Math.max(least - names.size, Number(isRecord && place.isFull)), MAX_ITEMS);
    for (let nth = 0; nth < further && this.#left > 0; nth++)
      names.add(String(this.#inside(keyRules, { ...place, nth })));

    const fields = new Map<string, unknown>();
    let room = (place.isFull ? most : least) - required.size;
    for (const name of names) {
      if (!required.has(name) && room <= 0) continue;
      const own = schemas.flatMap(
        ({ properties }) => Object.getOwnPropertyDescriptor(asObject(properties), name) ?? [],
      );
      const rules = own.length > 0 ? own.map(({ value }) => value) : schemas.map((each) => each.additionalProperties);
      const value = this.#inside(rules, place);
      if (value === undefined && (required.has(name) || this.#left <= 0)) return undefined;
      if (value === undefined) continue;
      fields.set(name, value);
      if (!required.has(name)) room--;
      this.#spend(name.length);
    }
    return Object.fromEntries(fields);
  }

  #inside(rules: unknown[], place: Place): unknown {
    const declared = rules.filter((rule) => rule !== undefined);
    return this.#fitting(declared, [], place);
  }
}
