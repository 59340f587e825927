/** The TypeScript types and zod schemas of a schema's shapes, requests, responses, events and messages. */
import {
  type Api,
  type Endpoint,
  type Event,
  type Field,
  parametersOf,
  type Schema,
  type Shape,
  type Slot,
  type Type,
  type Ws,
} from "../language/schema.ts";
import { block, CodeFile, type File, literal, SDK } from "./code-file.ts";
import { GENERATED_DIR, SCALARS_FILE, STATE_FILE, sentFile, typesFile } from "./layout.ts";

const PLAIN_SCALARS: Record<string, [type: string, zod: string] | undefined> = {
  String: ["string", "string"],
  Int: ["number", "int32"],
  Float: ["number", "number"],
  Boolean: ["boolean", "boolean"],
};

/** A member of an object, as a line of its type and a line of its schema. */
interface Member {
  type: string;
  zod: string;
}

interface Options {
  /** Each is declared as a type, and with `Schema` after it as a constant. */
  names: string[];
  isRecursive?: boolean;
  isSent?: boolean;
}

class TypesFile extends CodeFile {
  readonly #schema: Schema;
  readonly #isRecursive: boolean;
  /** Of inline objects. A type and its schema both ask for them, which would otherwise double the work at each level. */
  readonly #members = new Map<Type, Member[]>();
  /** Whether what is declared from now on comes from a client. */
  isSent: boolean;

  constructor(schema: Schema, path: string, { names, isRecursive = false, isSent = false }: Options) {
    super(
      path,
      names.flatMap((name) => [name, `${name}Schema`]),
    );
    this.#schema = schema;
    this.#isRecursive = isRecursive;
    this.isSent = isSent;
  }

  get z(): string {
    return this.value(SDK, "z");
  }

  /** `export interface` and `export const` for one object. */
  declare(name: string, members: Member[]): string[] {
    return [
      `export interface ${name} ${block(members.map(({ type }) => type))}`,
      `export const ${name}Schema = ${this.object(members)};`,
    ];
  }

  object(members: Member[]): string {
    return `${this.z}.object(${block(members.map(({ zod }) => zod))})`;
  }

  /** A column's default is for a new row. Filling it in elsewhere would pass for the value that is stored. */
  member(name: string, { type, isOptional }: Slot, field?: Field): Member {
    const given = field?.isFilled && !this.isSent ? undefined : field?.default;
    const isLeftOut = field?.isAuto ? this.isSent : field?.isFilled || field?.relation;
    const mayBeAbsent = (isOptional || isLeftOut) && !given;
    const modifier = isOptional ? (given ? ".nullable()" : ".nullish()") : mayBeAbsent ? ".optional()" : "";
    const isAny = type.kind === "scalar" && type.name === "Json";
    const others = isAny ? "" : `${isOptional ? " | null" : ""}${mayBeAbsent ? " | undefined" : ""}`;
    return {
      type: `${name}${mayBeAbsent ? "?" : ""}: ${this.#typeOf(type)}${others};`,
      zod: `${name}: ${this.#zodOf(type)}${modifier}${given ? defaultOf(field as Field) : ""},`,
    };
  }

  fields(fields: Field[]): Member[] {
    return fields.map((field) => this.member(field.name, field, field));
  }

  /** The members of a handler's `req`. */
  request(endpoint: Endpoint, body: Slot | undefined, otherwise: "null" | "unknown"): Member[] {
    const { z } = this;
    const text: Slot = { type: { kind: "scalar", name: "String" }, isOptional: false };
    return [
      ...parametersOf(endpoint).map((name) => this.member(name, text)),
      {
        type: `queryParams: ${this.type(STATE_FILE, "QueryParams")};`,
        zod: `queryParams: ${z}.record(${z}.string(), ${z}.string()),`,
      },
      body ? this.member("body", body) : { type: `body: ${otherwise};`, zod: `body: ${z}.${otherwise}(),` },
    ];
  }

  /** The file and the name of a shape's form that is wanted here. */
  #find(shape: string): [file: string, name: string] {
    if (this.isSent && this.#schema.sent.has(shape)) return [sentFile(shape), `New${shape}`];
    return [typesFile(this.#schema.shapes.get(shape) as Shape), shape];
  }

  #typeOf(type: Type): string {
    if (type.kind === "array") return `${this.#typeOf(type.item)}[]`;
    if (type.kind === "named") return this.type(...this.#find(type.name));
    if (type.kind === "scalar") return PLAIN_SCALARS[type.name]?.[0] ?? this.type(SCALARS_FILE, type.name);
    return block(this.#membersOf(type).map((member) => member.type));
  }

  #zodOf(type: Type): string {
    if (type.kind === "array") return `${this.z}.array(${this.#zodOf(type.item)})`;
    if (type.kind === "object") return this.object(this.#membersOf(type));
    if (type.kind === "scalar") {
      const plain = PLAIN_SCALARS[type.name]?.[1];
      return plain ? `${this.z}.${plain}()` : this.value(SCALARS_FILE, `${type.name}Schema`);
    }
    const [file, shape] = this.#find(type.name);
    const name = this.value(file, `${shape}Schema`);
    // Of files that import each other, one runs before the other has its schema.
    return this.#isRecursive && this.#schema.recursive.has(type.name) ? `${this.z}.lazy(() => ${name})` : name;
  }

  #membersOf(type: Type & { kind: "object" }): Member[] {
    if (!this.#members.has(type)) this.#members.set(type, this.fields(type.fields));
    return this.#members.get(type) as Member[];
  }
}

function defaultOf({ type, default: given }: Field): string {
  // OpenAPI would show the time at which it was asked for.
  if (given === "now") return ".default(() => new Date()).meta({ default: undefined })";
  const value = literal(given?.value);
  if (type.kind === "scalar" && type.name === "DateTime") return `.default(() => new Date(${value}))`;
  return `.default(${typeof given?.value === "object" ? `() => (${value})` : value})`;
}

/** With `isSent`, the form of one of `schema.sent` in which clients send it. */
export function shapeFile(schema: Schema, shape: Shape, isSent = false): File {
  const [path, name, id] = isSent
    ? [sentFile(shape.name), `New${shape.name}`, `${shape.name}.new`]
    : [typesFile(shape), shape.name, shape.name];
  const isRecursive = schema.recursive.has(shape.name);
  const file = new TypesFile(schema, path, { names: [name], isRecursive, isSent });
  const members = file.fields(shape.fields);
  // TypeScript cannot infer the type of a constant that is made of itself.
  const annotation = isRecursive ? `: ${file.z}.ZodType<${name}>` : "";
  return file.generated([
    `export interface ${name} ${block(members.map(({ type }) => type))}`,
    `export const ${name}Schema${annotation} = ${file.object(members)}.meta({ id: ${literal(id)} });`,
  ]);
}

export function apiFile(schema: Schema, api: Api): File {
  const [request, response] = [`${api.name}Request`, `${api.name}Response`];
  const file = new TypesFile(schema, typesFile(api), { names: [request, response], isSent: true });
  const ofRequest = file.declare(request, file.request(api, api.body, "unknown"));
  file.isSent = false;
  return file.generated([...ofRequest, ...file.declare(response, [file.member("data", api.response)])]);
}

export function socketFile(schema: Schema, ws: Ws): File {
  const [connection, message] = [`${ws.name}Connection`, `${ws.name}Message`];
  const file = new TypesFile(schema, typesFile(ws), { names: [connection, message], isSent: true });
  return file.generated([
    ...file.declare(connection, file.request(ws, undefined, "null")),
    ...file.declare(message, file.request(ws, ws.message, "unknown")),
  ]);
}

export function eventFile(schema: Schema, event: Event): File {
  const file = new TypesFile(schema, typesFile(event), { names: [event.name] });
  return file.generated(file.declare(event.name, [file.member("payload", event.payload)]));
}

/** Gives `triggerEvent` and `setPayload` the type of each event's payload. */
export function payloadsFile({ events }: Schema): File {
  const file = new CodeFile(`${GENERATED_DIR}/events.ts`, ["EventPayloads"]);
  const lines = [...events.values()].map(
    (event) => `${event.name}: ${file.type(typesFile(event), event.name)}["payload"];`,
  );
  return file.generated([`export interface EventPayloads ${block(lines)}`]);
}
