/** Reads an OpenAPI document into what the explorer shows. Guests write these, so no depth or size is taken on trust. */

export const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

const MAX_DEPTH = 6;
const MAX_EXAMPLE_VALUES = 200;
const BY_FORMAT: Record<string, string> = {
  "date-time": "2030-01-01T00:00:00Z",
  date: "2030-01-01",
  email: "user@example.com",
  uri: "https://example.com",
  uuid: "00000000-0000-4000-8000-000000000000",
};

interface Schema {
  type?: string | string[];
  description?: string;
  format?: string;
  const?: unknown;
  default?: unknown;
  example?: unknown;
  examples?: unknown[];
  enum?: unknown[];
  minimum?: number;
  exclusiveMinimum?: number;
  items?: Schema;
  properties?: Record<string, Schema>;
  anyOf?: Schema[];
  oneOf?: Schema[];
  allOf?: Schema[];
}

type Content = Record<string, { schema?: Schema }>;

interface Declared {
  summary?: string;
  description?: string;
  tags?: string[];
  servers?: { url?: string }[];
  security?: Record<string, string[]>[];
  parameters?: { name: string; in: string; required?: boolean; description?: string; schema?: Schema }[];
  requestBody?: { content?: Content };
  responses?: Record<string, { description?: string; content?: Content }>;
  "x-mik-socket"?: { message?: Schema };
}

export interface Document {
  paths: Record<string, Record<string, Declared> & Pick<Declared, "parameters">>;
}

export interface Operation {
  group: string;
  method: string;
  /** Set if a route serves it on one host only. */
  host?: string;
  path: string;
  summary?: string;
  description?: string;
  scopes: string[];
  parameters: { name: string; in: string; required: boolean; hint: string }[];
  body?: { type: string; example: string };
  responses: { status: string; description?: string; example?: string }[];
  /** Set if it opens a socket. The example is of a message to send. */
  socket?: { example: string };
}

/** Follows references within the document. One that leads nowhere reads as an empty object. */
function resolve<Value extends object>(document: Document, value: Value | undefined, depth = 0): Partial<Value> {
  const reference = (value as { $ref?: unknown } | undefined)?.$ref;
  if (typeof reference !== "string" || depth > MAX_DEPTH) return value ?? {};
  let target: unknown = document;
  for (const key of reference.split("/").slice(1)) {
    target = (target as Record<string, unknown> | undefined)?.[key.replaceAll("~1", "/").replaceAll("~0", "~")];
  }
  return resolve(document, target as Value | undefined, depth + 1);
}

function exampleOf(document: Document, root: Schema | undefined): unknown {
  let left = MAX_EXAMPLE_VALUES;
  function make(given: Schema | undefined, depth: number): unknown {
    if (depth > MAX_DEPTH || --left < 0) return undefined;
    const schema = resolve(document, given);
    const inner = (each: Schema | undefined): unknown => make(each, depth + 1);
    const stated = schema.examples?.[0] ?? schema.example ?? schema.const ?? schema.default ?? schema.enum?.[0];
    if (stated !== undefined) return stated;
    if (Array.isArray(schema.allOf)) return Object.assign({}, ...schema.allOf.map(inner));
    const choice = schema.anyOf?.[0] ?? schema.oneOf?.[0];
    if (choice) return inner(choice);
    const type = [schema.type].flat().find((each) => each !== "null");
    if (type === "string") return BY_FORMAT[schema.format ?? ""] ?? "string";
    if (type === "integer" || type === "number")
      return Math.max(schema.minimum ?? 0, (schema.exclusiveMinimum ?? -1) + 1);
    if (type === "boolean") return false;
    if (type === "array") return [inner(schema.items)];
    return Object.fromEntries(Object.entries(schema.properties ?? {}).map(([name, each]) => [name, inner(each)]));
  }
  return make(root, 0);
}

function bodyOf(document: Document, content: Content | undefined): Operation["body"] {
  const types = Object.keys(content ?? {});
  const type = types.find((each) => each.includes("json"));
  if (type) return { type, example: JSON.stringify(exampleOf(document, content?.[type]?.schema), null, 2) };
  return types[0] ? { type: types[0], example: "" } : undefined;
}

/** A string is sent as it stands, and anything else as JSON. */
function socketOf(document: Document, declared: Declared["x-mik-socket"]): Operation["socket"] {
  if (!declared) return undefined;
  const example = declared.message ? (exampleOf(document, declared.message) ?? "") : "";
  return { example: typeof example === "string" ? example : JSON.stringify(example, null, 2) };
}

function read(document: Document, method: string, path: string, declared: Declared): Operation {
  const parameters = [document.paths[path]?.parameters ?? [], declared.parameters ?? []].flat().map((given) => {
    const { name = "", in: place = "", required = false, description, schema } = resolve(document, given);
    const { type, enum: choices, description: meaning } = resolve(document, schema);
    const hint = [[choices ?? type].flat().join(" | "), description ?? meaning].filter(Boolean).join(". ");
    return { name, in: place, required, hint };
  });
  const responses = Object.entries(declared.responses ?? {}).map(([status, given]) => {
    const { description, content } = resolve(document, given);
    return { status, description, example: status.startsWith("2") ? bodyOf(document, content)?.example : undefined };
  });
  return {
    group: path.startsWith("/_mik/") ? (path.split("/")[2] ?? "") : (declared.tags?.[0] ?? "").replace(/^script\./, ""),
    method,
    host: declared.servers?.[0]?.url?.replace("//", ""),
    path: path.replace(/#.*/, ""),
    summary: declared.summary,
    description: declared.description,
    scopes: Object.values(declared.security?.[0] ?? {}).flat(),
    parameters,
    body: bodyOf(document, resolve(document, declared.requestBody).content),
    responses,
    socket: socketOf(document, declared["x-mik-socket"]),
  };
}

export function operationsOf(document: Document): Operation[] {
  return Object.entries(document.paths).flatMap(([path, item]) =>
    METHODS.flatMap((method) => {
      const declared = item[method.toLowerCase()];
      return declared ? [read(document, method, path, declared)] : [];
    }),
  );
}

/** For a guest that does not describe itself. */
export function undescribed(group: string, path: string, method = "GET", host?: string): Operation {
  const description = "It declares no contract, so choose the method, path and body yourself.";
  return { group, method, host, path, description, scopes: [], parameters: [], responses: [] };
}
