/** Makes an OpenAPI document of what a TypeScript module or a script says about itself. */
import { isDeepStrictEqual } from "node:util";
import { statusPhrase } from "../../../sdk/http/status.ts";
import type { Description, RouteDescription } from "../../../sdk/routing/schema/description.ts";
import { hasType, type JsonSchema, variantsOf } from "../../../sdk/routing/schema/json-schema.ts";
import {
  componentName,
  mapObjects,
  OPENAPI_VERSION,
  type OpenApiDocument,
  type Operation,
  type PathItem,
  problemResponse,
  requiringScopes,
  SHARED_COMPONENTS,
  SOCKET_EXTENSION,
  unusedName,
} from "./document.ts";

/** Gathers the named schemas of a document. In OpenAPI, `#` is the whole document, so `$defs` cannot stay in place. */
class SchemaStore {
  readonly named: Record<string, JsonSchema> = { ...SHARED_COMPONENTS.schemas };
  /** The original schema behind each name, with the definitions that it may refer to. */
  readonly #origins = new Map<string, unknown>();

  /** Gives `standalone` as it must be written inside the document. `title` names it if it refers to itself. */
  embed(standalone: JsonSchema, title: string): JsonSchema {
    const { $schema: _dialect, $defs = {}, ...root } = standalone;
    const names = new Map<string, string>();

    const link = (reference: string): string | undefined => {
      const key = /^#\/\$defs\/([^/]+)$/.exec(reference)?.[1]?.replaceAll("~1", "/").replaceAll("~0", "~");
      const target = reference === "#" ? root : key !== undefined && Object.hasOwn($defs, key) ? $defs[key] : undefined;
      if (!target) return undefined;
      const known = names.get(reference);
      if (known) return known;
      // Equal schemas are the same only if what they refer to is.
      const origin = JSON.stringify(target).includes('"$ref"') ? [target, $defs] : target;
      const isTaken = (name: string): boolean =>
        name in this.named && !isDeepStrictEqual(this.#origins.get(name), origin);
      const name = unusedName(componentName(key && !key.startsWith("__") ? key : title), isTaken);
      names.set(reference, name);
      this.#origins.set(name, origin);
      this.named[name] = {};
      this.named[name] = rewrite(target);
      return name;
    };

    const rewrite = (schema: JsonSchema): JsonSchema =>
      mapObjects(schema, (object) => {
        if (typeof object.$ref !== "string") return object;
        const { $ref, ...others } = object;
        const name = link($ref);
        return name ? { ...others, $ref: `#/components/schemas/${name}` } : others;
      });
    return rewrite(root);
  }
}

const PARAMETER = /\{(\*?)([^}]+)\}/g;

/** Adds a schema to the document. Gives it as embedded there, and its variants with references and unions resolved. */
type Embed = (schema: JsonSchema, role: string) => { schema: JsonSchema; variants: JsonSchema[] };

function fieldsOf(variants: JsonSchema[]): Map<string, JsonSchema> {
  return new Map(variants.flatMap(({ properties = {} }) => Object.entries(properties)));
}

/** `listedPath` is the route's own, or an earlier one that differs only in the names of its parameters. */
function pathParameters(route: RouteDescription, listedPath: string, embed: Embed): object[] {
  const fields = fieldsOf(embed(route.params ?? {}, "Params").variants);
  const listedNames = Array.from(listedPath.matchAll(PARAMETER), ([, , name]) => name);
  return Array.from(route.path.matchAll(PARAMETER), ([, star, name = ""], index) => {
    const schema = fields.get(name) ?? { type: "string" };
    const rest = star ? { description: "The rest of the path.", "x-mik-rest": true } : {};
    return { name: listedNames[index], in: "path", required: true, schema, ...rest };
  });
}

function queryParameters({ query = {} }: RouteDescription, embed: Embed): object[] {
  const { variants } = embed(query, "Query");
  const isRequired = (name: string): boolean =>
    query.allOf
      ? variants.some(({ required }) => required?.includes(name))
      : variants.every(({ required }) => required?.includes(name));
  return Array.from(fieldsOf(variants), ([name, schema]) => ({
    name,
    in: "query",
    required: isRequired(name),
    schema,
  }));
}

function requestBody({ body, bodyIsOptional }: RouteDescription, embed: Embed): object | undefined {
  if (!body) return undefined;
  const { schema, variants } = embed(body, "Body");
  const isFile = (field: JsonSchema): boolean => variantsOf(field).some(({ format }) => format === "binary");
  const hasFiles = [...fieldsOf(variants).values()].some((field) => isFile(field) || isFile(field.items || {}));
  const types = hasFiles ? ["multipart/form-data"] : ["application/json"];
  if (hasType(variants, "string")) types.push("text/plain");
  return { required: !bodyIsOptional, content: Object.fromEntries(types.map((type) => [type, { schema }])) };
}

function responses(route: RouteDescription, plainStatus: number, embed: Embed): Record<string, object> {
  const content = route.response && { "application/json": { schema: embed(route.response, "Response").schema } };
  const status = route.status ?? plainStatus;
  const listed: Record<string, object> = {
    [status]: { description: statusPhrase(status), content: status === 204 ? undefined : content },
  };
  // Nothing says whether the handler returns a plain value or calls a helper such as `ok` or `created`.
  if (route.status === undefined && route.method !== "GET") listed["2XX"] = { description: "Success", content };
  if (route.params || route.query || route.body) listed[400] = problemResponse("The input is not valid");
  if (route.body) listed[415] = problemResponse("The body's content type is not supported");
  return { ...listed, default: problemResponse("A problem") };
}

/** What the operation of a socket has in place of a body and a response. */
function socketParts({ socket, query }: RouteDescription, embed: Embed): Operation {
  const events = { "text/event-stream": { schema: { type: "string" } } };
  return {
    responses: {
      101: { description: "A WebSocket, for a request that asks to upgrade" },
      200: { description: "Server-sent events, for a request that accepts them", content: events },
      ...(query && { 400: problemResponse("The input is not valid") }),
      426: problemResponse("The request asks for neither"),
      default: problemResponse("A problem"),
    },
    [SOCKET_EXTENSION]: { message: socket?.message && embed(socket.message, "Message").schema },
  };
}

function plainStatusOf({ method, response }: RouteDescription, kind: "module" | "script"): number {
  if (kind === "script") return 200;
  return method === "POST" ? 201 : method === "DELETE" && !response ? 204 : 200;
}

/** `GET /users/{id}` gives `getUsersById`. */
function operationIdOf({ method, path }: RouteDescription): string {
  const words = path.replace(PARAMETER, "by/$2").match(/[A-Za-z\d]+/g) ?? [];
  return method.toLowerCase() + words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join("");
}

export function toOpenApi(
  name: string,
  { routes }: Description,
  kind: "module" | "script" = "module",
): OpenApiDocument {
  const store = new SchemaStore();
  const paths: Record<string, PathItem> = {};
  /** OpenAPI forbids two paths that differ only in the names of their parameters. */
  const pathsByShape = new Map<string, string>();

  // OpenAPI cannot tell `{*rest}` from `{name}`. Where both take a method, the one that is tried first is listed.
  for (const route of routes.toSorted((a, b) => Number(a.path.includes("{*")) - Number(b.path.includes("{*")))) {
    const shape = route.path.replace(PARAMETER, "{}");
    const path = pathsByShape.get(shape) ?? route.path.replace("{*", "{");
    pathsByShape.set(shape, path);

    const operationId = operationIdOf(route);
    const embed: Embed = (standalone, role) => {
      const schema = store.embed(standalone, operationId + role);
      return { schema, variants: variantsOf(schema, { components: { schemas: store.named } }) };
    };
    const parameters = [...pathParameters(route, path, embed), ...queryParameters(route, embed)];
    const operation: Operation = {
      operationId,
      summary: route.summary,
      parameters: parameters.length > 0 ? parameters : undefined,
      ...(route.socket
        ? socketParts(route, embed)
        : { requestBody: requestBody(route, embed), responses: responses(route, plainStatusOf(route, kind), embed) }),
    };
    const guarded = route.scopes ? requiringScopes(operation, route.scopes) : operation;
    paths[path] = { [route.method.toLowerCase()]: guarded, ...paths[path] };
  }
  const components = { ...SHARED_COMPONENTS, schemas: store.named };
  return { openapi: OPENAPI_VERSION, info: { title: name, version: "1" }, paths, components };
}
