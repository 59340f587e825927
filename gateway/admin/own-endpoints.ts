import { parseKey } from "../../sdk/routing/pattern.ts";
import { describeRoutes } from "../../sdk/routing/schema/description.ts";
import { BEARER_SCHEME, type OpenApiDocument, operationsOf, problemResponse } from "../compile/openapi/document.ts";
import { toOpenApi } from "../compile/openapi/from-description.ts";
import type { Config } from "../config/index.ts";
import { type Access, discoveryAccess, type Endpoint, endpoint } from "./endpoint.ts";
import { NO_CONTENT, RESPONSES } from "./responses.ts";

const ACCESS_NOTES: Record<Access, string> = {
  anyone: "Needs no token, and may show more with one.",
  token: "Takes the admin token, or any tenant's.",
  tenant: "Takes the admin token, or that tenant's.",
  admin: "Takes the admin token.",
};

/** `/whoami`, and the OpenAPI document of these two endpoints and `others`. */
export function ownEndpoints(config: Config, others: Endpoint[]): Endpoint[] {
  let document: OpenApiDocument | undefined;
  const own: Endpoint[] = [
    endpoint({
      route: "GET /whoami",
      access: "token",
      summary: "Tell whose token this is",
      handle: ({ principal }) =>
        principal.role === "tenant" ? { role: "tenant", tenant: principal.tenant.id } : { role: "admin", tenant: null },
    }),
    endpoint({
      route: "GET /openapi/management",
      access: discoveryAccess(config, "token"),
      summary: "Describe this API",
      handle: () => (document ??= describe([...own, ...others])),
    }),
  ];
  return own;
}

function describe(endpoints: Endpoint[]): OpenApiDocument {
  const routes = endpoints.flatMap((each) => {
    const response = RESPONSES[each.route] === NO_CONTENT ? undefined : RESPONSES[each.route];
    const contract = { ...each, response, status: each.status ?? (response ? 200 : 204) };
    return parseKey(each.route).map(({ method, path }) => ({ method, path, contract }));
  });
  const { paths, ...document } = toOpenApi("mik management API", describeRoutes(routes));
  for (const { method, path, operation } of operationsOf({ ...document, paths })) {
    const route = routes.find((each) => each.method === method && each.path.replace("{*", "{") === path);
    if (!route) continue;
    const { access, rawBody, rawResponse } = route.contract;
    const { 415: _never, ...responses } = operation.responses ?? {};
    if (rawResponse) responses[200] = { description: "OK", content: { [rawResponse]: { schema: { type: "string" } } } };
    const refusals = { 401: problemResponse("No valid token"), 403: problemResponse("Not this token's to call") };
    Object.assign(operation, {
      description: ACCESS_NOTES[access],
      security: access === "anyone" ? [{}, { [BEARER_SCHEME]: [] }] : [{ [BEARER_SCHEME]: [] }],
      responses: access === "anyone" ? responses : { ...responses, ...refusals },
    });
    if (rawBody) operation.requestBody = { required: true, content: { [rawBody]: { schema: { type: "string" } } } };
  }
  return {
    ...document,
    paths: Object.fromEntries(Object.entries(paths).map(([path, item]) => [`/_mik${path}`, item])),
    components: { ...document.components, securitySchemes: { [BEARER_SCHEME]: { type: "http", scheme: "bearer" } } },
  };
}
