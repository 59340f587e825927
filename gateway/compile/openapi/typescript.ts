/** Writes the routes and schemas of an OpenAPI document as TypeScript types. */
import { type JsonSchema, resolveReference } from "../../../sdk/routing/schema/json-schema.ts";
import { callableOperationsOf, type OpenApiDocument, unusedName } from "./document.ts";
import { answerSchemasOf, asList, asObject, jsonSchemaOf, resolved } from "./operation.ts";

const UNDECLARED = "AnyBody";

/** A document can make its types far longer than itself. What lies beyond either bound is undeclared. */
const MAX_DEPTH = 64;
const MAX_CHARS = 8 * 1024 * 1024;

const PRIMITIVES = new Map([
  ["string", "string"],
  ["integer", "number"],
  ["number", "number"],
  ["boolean", "boolean"],
  ["null", "null"],
]);

/** The keywords that a type cannot express, as a comment says them. */
const NOTES = {
  format: "format",
  pattern: "pattern",
  minimum: "at least",
  exclusiveMinimum: "above",
  maximum: "at most",
  exclusiveMaximum: "below",
  multipleOf: "a multiple of",
  minLength: "length at least",
  maxLength: "length at most",
  minItems: "length at least",
  maxItems: "length at most",
  default: "default",
};

export function oneLine(text: string): string {
  return text.replace(/[\s\p{Cc}]+/gu, " ").trim();
}

export function docComment(text: unknown, end = " "): string {
  return typeof text === "string" && text ? `/** ${oneLine(text).replaceAll("*/", "*\\/")} */${end}` : "";
}

/** A field's description, then its bounds. zod gives every integer the safe bounds, and most formats a long pattern. */
function notesOf(field: JsonSchema): string {
  const notes = Object.entries(NOTES).flatMap(([keyword, words]) => {
    const value = field[keyword];
    const isNoise = Math.abs(Number(value)) === Number.MAX_SAFE_INTEGER || (keyword === "pattern" && field.format);
    return value === undefined || isNoise ? [] : `${words} ${keyword === "pattern" ? value : JSON.stringify(value)}`;
  });
  const bounds = [...(field.type === "integer" ? ["whole"] : []), ...notes].join(", ");
  return [field.description, bounds && `(${bounds})`].filter(Boolean).join(" ");
}

/** As the key of a member, in a type or in an object. */
export function keyOf(name: string): string {
  return /^[A-Za-z_$][\w$]*$/.test(name) ? name : JSON.stringify(name);
}

export function indented(text: string): string {
  return text.replace(/(?<=^|\n)(?!\n)/g, "  ");
}

function joined(types: string[], operator: "|" | "&"): string {
  const distinct = [...new Set(types)];
  return distinct.length > 1 ? `(${distinct.join(` ${operator} `)})` : (distinct[0] ?? "never");
}

function pathType(path: string): string {
  if (!path.includes("{")) return JSON.stringify(path);
  const fixed = path.split(/\{[^{}]*\}/).map((text) => JSON.stringify(text).slice(1, -1).replace(/[`$]/g, "\\$&"));
  return `\`${fixed.join(`\${string}`)}\``;
}

export interface TypeStyle {
  /** Starts the name of each alias. Without one, the types are for people: a member to a line, with its bounds. */
  prefix?: string;
  /** What a field with a default is: required once the schema has filled it in, or optional before. */
  defaults?: "required" | "optional";
}

export class TypeWriter {
  /** A declaration for each schema that was referred to, which lets types recur. */
  readonly aliases: string[] = [];
  readonly #document: OpenApiDocument;
  readonly #style: TypeStyle;
  readonly #names = new Map<string, string>();
  #depth = 0;
  #charsLeft = MAX_CHARS;

  constructor(document: OpenApiDocument, style: TypeStyle) {
    this.#document = document;
    this.#style = style;
  }

  /** One `ModuleRoute` for each operation that can be called. */
  routes(): string[] {
    return callableOperationsOf(this.#document).map(({ method, path, operation }) => {
      const answers = answerSchemasOf(operation, this.#document).map((schema) => this.type(schema));
      const body = this.type(jsonSchemaOf(operation.requestBody, this.#document));
      const bodies = `body: ${body}; response: ${answers.length > 0 ? joined(answers, "|") : UNDECLARED}`;
      return `{ method: "${method}"; ${docComment(operation.summary)}path: ${pathType(path)}; ${bodies} }`;
    });
  }

  type(schema: unknown): string {
    if (this.#depth >= MAX_DEPTH || this.#charsLeft <= 0) return UNDECLARED;
    this.#depth++;
    const type = this.#write(asObject(schema));
    this.#depth--;
    this.#charsLeft -= type.length;
    return type;
  }

  #alias(reference: string): string {
    let name = this.#names.get(reference);
    if (name) return name;
    const { prefix } = this.#style;
    const bare = reference.slice(reference.lastIndexOf("/") + 1).replace(/\W/g, "");
    const isTaken = (wanted: string): boolean => [...this.#names.values()].includes(wanted);
    const capitalized = bare.replace(/^[a-z]/, (first) => first.toUpperCase()).replace(/^\d|^$/, "_$&");
    name = prefix ? `${prefix}_${this.#names.size}_${bare}` : unusedName(capitalized, isTaken);
    this.#names.set(reference, name);
    const declaration = `type ${name} = ${this.type(resolveReference(reference, this.#document))};`;
    this.aliases.push(declaration);
    return name;
  }

  #write(schema: JsonSchema): string {
    const each = (list: unknown): string[] => asList(list).map((part) => this.type(part));
    if (typeof schema.$ref === "string") return this.#alias(schema.$ref);
    if ("const" in schema) return JSON.stringify(schema.const);
    if (schema.enum) {
      const options = asList(schema.enum).map((option) => JSON.stringify(option));
      this.#charsLeft -= options.length;
      return joined(options, "|");
    }

    const named = [schema.type ?? (schema.properties ? "object" : [])].flat();
    this.#charsLeft -= named.length;
    const types = [...new Set(named)].map((type) => this.#ofType(type, schema));
    const unions = [types, each(schema.anyOf), each(schema.oneOf)].filter((options) => options.length > 0);
    const parts = [...unions.map((options) => joined(options, "|")), ...each(schema.allOf)];
    return parts.length > 0 ? joined(parts, "&") : UNDECLARED;
  }

  #ofType(type: string, schema: JsonSchema): string {
    if (type === "object") return this.#object(schema);
    if (type !== "array") return PRIMITIVES.get(type) ?? UNDECLARED;
    const leading = asList(schema.prefixItems).map((item) => this.type(item));
    const rest = `${this.type(schema.items)}[]`;
    return leading.length > 0 ? `[${[...leading, ...(schema.items ? [`...${rest}`] : [])].join(", ")}]` : rest;
  }

  #object({ properties, required, additionalProperties }: JsonSchema): string {
    const { prefix, defaults } = this.#style;
    const listed = new Set(asList(required));
    this.#charsLeft -= asList(required).length;
    const members = Object.entries(asObject(properties)).map(([name, value]) => {
      const field = asObject(value);
      if (typeof field.description === "string") this.#charsLeft -= field.description.length;
      const hasDefault = defaults && ("default" in field || "default" in resolved(field, this.#document));
      const mark = (hasDefault ? defaults === "required" : listed.has(name)) ? "" : "?";
      const head = prefix
        ? docComment(field.description) + JSON.stringify(name)
        : docComment(notesOf(field), "\n") + keyOf(name);
      return `${head}${mark}: ${this.type(field)}`;
    });
    if (members.length === 0) members.push(`[key: string]: ${this.type(additionalProperties)}`);
    else if (additionalProperties) members.push(`[key: string]: ${UNDECLARED}`);
    return prefix ? `{ ${members.join("; ")} }` : `{\n${indented(`${members.join(";\n")};`)}\n}`;
  }
}
