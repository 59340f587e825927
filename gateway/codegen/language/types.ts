/** Reads types, fields and their attributes. */
import { z } from "zod";
import { suggest } from "../../config/suggest.ts";
import { isJson, jsonDepth, NOT_UNICODE } from "../../core/text.ts";
import { Namespace, toNamed } from "./names.ts";
import { ANYTHING, type Default, type Field, SCALARS, type Scalar, type Type } from "./schema.ts";
import type { Faults } from "./source.ts";
import type { Attribute, Keyword, Member, Token, Value } from "./syntax.ts";

const ATTRIBUTES = ["id", "auto", "unique", "default", "optional"];
const OF_COLUMNS = ["id", "auto", "unique"];
const MAX_JSON_DEPTH = 16;

/** What other languages call the scalars. */
const FOREIGN_NAMES: [RegExp, Scalar][] = [
  [/^(date|time(stamp)?)$/i, "DateTime"],
  [/^(number|double|decimal)$/i, "Float"],
  [/^(text|id|uuid)$/i, "String"],
  [/^(any|object)$/i, "Json"],
];

const INT = z.int32();
const DATE_TIME = z.iso.datetime({ offset: true });

/** For each scalar, the default that a token gives, if any, and how to write one. */
const DEFAULTS: Record<Scalar, [read: (token: Token) => Default | false, hint: string]> = {
  String: [({ kind, text }) => kind === "text" && { value: text }, 'write text in quotes, as in @default("new")'],
  Int: [
    ({ kind, text }) => kind === "number" && INT.safeParse(Number(text)).success && { value: Number(text) },
    "write a whole number from -2147483648 to 2147483647. For a counter, use @auto",
  ],
  Float: [
    ({ kind, text }) => kind === "number" && Number.isFinite(Number(text)) && { value: Number(text) },
    "write a number, as in @default(1.5)",
  ],
  Boolean: [
    ({ kind, text }) => kind === "word" && /^(true|false)$/.test(text) && { value: text === "true" },
    "write true or false",
  ],
  DateTime: [
    ({ kind, text }) =>
      kind === "word"
        ? text === "now" && "now"
        : DATE_TIME.safeParse(text).success && { value: new Date(text).toISOString() },
    'write now, or a time with its zone, such as "2030-01-31T08:00:00Z"',
  ],
  Json: [
    ({ text }) => isJson(text) && jsonDepth(text) <= MAX_JSON_DEPTH && { value: JSON.parse(text) },
    'write JSON in quotes, as in @default("{}")',
  ],
};

export function scalarNamed(name: string): Scalar | undefined {
  return name === "Bool" ? "Boolean" : SCALARS.find((scalar) => scalar === name);
}

/** False, and reported, for a text with characters that were lost or cannot be seen. */
export function checkText(token: Token, faults: Faults): boolean {
  if (token.text.includes("\ufffd")) faults.error(token, NOT_UNICODE.message, NOT_UNICODE.hint);
  else if (/[^\P{Cc}\t]/u.test(token.text)) faults.error(token, "this text has a control character", "type it again");
  else return true;
  return false;
}

export class TypeReader {
  readonly #declared: Map<string, Keyword>;
  readonly #faults: Faults;

  /** `declared` has every model, type and input. */
  constructor(declared: Map<string, Keyword>, faults: Faults) {
    this.#declared = declared;
    this.#faults = faults;
  }

  /** A faulty type is reported, and read as `Json`. */
  type(value: Value): Type {
    if (value.kind === "array") return { kind: "array", item: this.type(value.item) };
    if (value.kind === "object") return { kind: "object", fields: this.fields(value.members, false) };
    if (value.kind !== "word") {
      this.#faults.error(value, "expected a type", "write it as String, Post[] or { id: Int }, with no quotes");
      return ANYTHING.type;
    }
    const { text } = value;
    const scalar = scalarNamed(text);
    if (scalar) return { kind: "scalar", name: scalar };
    if (this.#declared.has(text)) return { kind: "named", name: text };
    this.#faults.error(value, `there is no type named "${text}"`, () => {
      const meant = FOREIGN_NAMES.find(([pattern]) => pattern.test(text))?.[1] ?? text;
      return suggest(meant, [...SCALARS, ...this.#declared.keys()]);
    });
    return ANYTHING.type;
  }

  fields(members: Member[], isModel: boolean): Field[] {
    const names = new Namespace(this.#faults);
    const fields = members.flatMap((member) => {
      const named = toNamed(member.name, "field", this.#faults);
      const field = this.#field(member, isModel);
      return named && names.add(named) ? field : [];
    });
    const auto = fields.find(({ isAuto }) => isAuto);
    if (auto && fields.some((field) => field.isId && field !== auto))
      this.#faults.error(auto.place, "an @auto field must be its model's only @id", "remove the other @id");
    return fields;
  }

  #field({ name, value, isOptional, attributes }: Member, isModel: boolean): Field {
    const errorsBefore = this.#faults.errors.length;
    const type = this.type(value);
    const isTypeKnown = this.#faults.errors.length === errorsBefore;
    const given = this.#attributes(attributes, isModel);
    const held = type.kind === "array" ? type.item : type;
    const isRelation = isModel && held.kind === "named" && this.#declared.get(held.name) === "model";
    const field: Field = {
      name: name.text,
      place: name,
      type,
      isOptional: isOptional || given.has("optional"),
      isId: given.has("id"),
      isAuto: given.has("auto"),
      isUnique: given.has("unique"),
      isFilled: isModel && (given.has("auto") || given.has("default")),
      relation: isRelation ? { model: held.name, isList: held !== type } : undefined,
    };
    if (!isTypeKnown) return field;
    for (const [key, attribute] of given) {
      const fault = misfit(key, field, given);
      if (fault) this.#faults.error(attribute.name, ...fault);
      else if (key === "default") field.default = this.#default(attribute, type);
    }
    return field;
  }

  #attributes(attributes: Attribute[], isModel: boolean): Map<string, Attribute> {
    const given = new Map<string, Attribute>();
    for (const attribute of attributes) {
      const { name, args } = attribute;
      const { text } = name;
      const refuse = (message: string, hint?: string): undefined => this.#faults.error(name, message, hint);
      if (!ATTRIBUTES.includes(text)) refuse(`there is no attribute @${text}`, suggest(text, ATTRIBUTES));
      else if (given.has(text)) refuse(`@${text} is given twice`, "remove one");
      else if (!isModel && OF_COLUMNS.includes(text)) refuse(`@${text} is only for a field of a model`, "remove it");
      else if (text === "default" && args.length !== 1)
        refuse("@default takes one value", "write it as in @default(0)");
      else if (text !== "default" && args.length > 0) refuse(`@${text} takes no value`, `write @${text} alone`);
      else given.set(text, attribute);
    }
    return given;
  }

  #default({ args }: Attribute, type: Type): Default | undefined {
    const value = args[0] as Value;
    if (type.kind !== "scalar") {
      if (type.kind === "array" && value.kind === "list" && value.items.length === 0) return { value: [] };
      const hint = type.kind === "array" ? "only @default([]) does" : "give its own fields defaults";
      return this.#faults.error(
        value,
        `this default does not fit ${type.kind === "array" ? "a list" : "an object"}`,
        hint,
      );
    }
    if ("text" in value && !checkText(value, this.#faults)) return undefined;
    const [read, hint] = DEFAULTS[type.name];
    const found = "text" in value && read(value);
    return found || this.#faults.error(value, `this default does not fit the type ${type.name}`, hint);
  }
}

/** Why the field cannot have this attribute, if it cannot. */
function misfit(key: string, field: Field, given: Map<string, Attribute>): [message: string, hint: string] | undefined {
  const scalar = field.type.kind === "scalar" ? field.type.name : undefined;
  if (field.relation && key !== "optional")
    return [`a relation has no column, so it takes no @${key}`, `put it on the field that holds the other model's id`];
  if ((key === "id" || key === "unique") && (!scalar || scalar === "Json"))
    return [`@${key} is not for lists, objects or Json`, "remove it"];
  if (key === "id" && field.isOptional) return ["an @id cannot be optional", "remove the ? or @optional"];
  if (key === "auto" && (scalar !== "Int" || !field.isId))
    return [
      "@auto is only for an Int that is an @id",
      "for a time, write @default(now). Make other ids in the handler",
    ];
  if (key === "default" && given.has("auto")) return ["an @auto field has no default", "remove one of the two"];
  return undefined;
}
