/** Writes the routes of an OpenAPI document as TypeScript types. */
import { type JsonSchema, resolveReference } from "../../../sdk/routing/schema/json-schema.ts";
import { type OpenApiDocument, operationsOf } from "./document.ts";

const UNDECLARED = "AnyBody";

const PRIMITIVES = new Map([
  ["string", "string"],
  ["integer", "number"],
  ["number", "number"],
  ["boolean", "boolean"],
  ["null", "null"],
]);

/** A foreign document may hold anything anywhere, so each keyword is read as what it should be, or else as empty. */
function asObject(value: unknown): JsonSchema {
  return typeof value === "object" && value !== null ? (value as JsonSchema) : {};
}

function asList(value: unknown): unknown[] {
  return Array.isArray(value) ? value : [];
}

function docComment(text: unknown): string {
  return typeof text === "string" ? `/** ${text.replace(/\s+/g, " ").replaceAll("*/", "*\\/")} */ ` : "";
}

function joined(types: string[], operator: "|" | "&"): string {
  const distinct = [...new Set(types)];
  return distinct.length > 1 ? `(${distinct.join(` ${operator} `)})` : (distinct[0] ?? "never");
}

function pathType(path: string): string {
  if (!path.includes("{")) return JSON.stringify(path);
  const fixed = path.split(/\{[^}]*\}/).map((text) => JSON.stringify(text).slice(1, -1).replace(/[`$]/g, "\\$&"));
  return `\`${fixed.join(`\${string}`)}\``;
}

export class TypeWriter {
  /** A declaration for each schema that was referred to, which lets types recur. */
  readonly aliases: string[] = [];
  readonly #document: OpenApiDocument;
  readonly #prefix: string;
  readonly #names = new Map<string, string>();

  /** `prefix` starts the name of each alias. */
  constructor(document: OpenApiDocument, prefix: string) {
    this.#document = document;
    this.#prefix = prefix;
  }

  /** One `ModuleRoute` for each operation. */
  routes(): string[] {
    return operationsOf(this.#document).map(({ method, path, operation }) => {
      const successes = Object.entries(operation.responses ?? {}).filter(([status]) => /^2(?!04)/.test(status));
      const responses = successes.length > 0 ? successes.map(([, response]) => this.#content(response)) : [UNDECLARED];
      const bodies = `body: ${this.#content(operation.requestBody)}; response: ${joined(responses, "|")}`;
      return `{ method: "${method}"; ${docComment(operation.summary)}path: ${pathType(path)}; ${bodies} }`;
    });
  }

  #content(message: unknown): string {
    const { $ref, content } = asObject(message);
    const types = asObject(typeof $ref === "string" ? resolveReference($ref, this.#document)?.content : content);
    const { schema } = asObject(Object.entries(types).find(([type]) => /[/+]json\b/.test(type))?.[1]);
    return schema === undefined ? UNDECLARED : this.#type(schema);
  }

  #alias(reference: string): string {
    let name = this.#names.get(reference);
    if (name) return name;
    name = `${this.#prefix}_${this.#names.size}_${reference.replace(/^.*\/|\W/g, "")}`;
    this.#names.set(reference, name);
    const declaration = `type ${name} = ${this.#type(resolveReference(reference, this.#document))};`;
    this.aliases.push(declaration);
    return name;
  }

  #type(value: unknown): string {
    const schema = asObject(value);
    const each = (list: unknown): string[] => asList(list).map((part) => this.#type(part));
    if (typeof schema.$ref === "string") return this.#alias(schema.$ref);
    if ("const" in schema) return JSON.stringify(schema.const);
    if (schema.enum)
      return joined(
        asList(schema.enum).map((option) => JSON.stringify(option)),
        "|",
      );

    const types = [schema.type ?? (schema.properties ? "object" : [])].flat().map((type) => this.#ofType(type, schema));
    const unions = [types, each(schema.anyOf), each(schema.oneOf)].filter((options) => options.length > 0);
    const parts = [...unions.map((options) => joined(options, "|")), ...each(schema.allOf)];
    return parts.length > 0 ? joined(parts, "&") : UNDECLARED;
  }

  #ofType(type: string, schema: JsonSchema): string {
    if (type === "object") return this.#object(schema);
    if (type !== "array") return PRIMITIVES.get(type) ?? UNDECLARED;
    const leading = asList(schema.prefixItems).map((item) => this.#type(item));
    const rest = `${this.#type(schema.items)}[]`;
    return leading.length > 0 ? `[${[...leading, ...(schema.items ? [`...${rest}`] : [])].join(", ")}]` : rest;
  }

  #object({ properties, required, additionalProperties }: JsonSchema): string {
    const members = Object.entries(asObject(properties)).map(([name, field]) => {
      const mark = asList(required).includes(name) ? "" : "?";
      return `${docComment(asObject(field).description)}${JSON.stringify(name)}${mark}: ${this.#type(field)}`;
    });
    if (members.length === 0) members.push(`[key: string]: ${this.#type(additionalProperties)}`);
    else if (additionalProperties) members.push(`[key: string]: ${UNDECLARED}`);
    return `{ ${members.join("; ")} }`;
  }
}
