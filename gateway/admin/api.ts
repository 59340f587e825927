import type { z } from "zod";
import { readPairs } from "../../sdk/http/form.ts";
import { groupPairs } from "../../sdk/http/headers.ts";
import { parseKey, splitPath } from "../../sdk/routing/pattern.ts";
import { Router } from "../../sdk/routing/router.ts";
import { createCheck, type FieldError } from "../../sdk/routing/schema/check.ts";
import { createCoercion } from "../../sdk/routing/schema/coerce.ts";
import { toJsonSchema } from "../../sdk/routing/schema/json-schema.ts";
import type { Engine } from "../background/engine.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { jsonResponse } from "../core/problem.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import { firstSegment, type Mount, methodNotAllowed, NO_ROUTE } from "../http/router.ts";
import { AdminAuth } from "./auth.ts";
import { discoveryEndpoints } from "./discovery.ts";
import { Answer, type Endpoint } from "./endpoint.ts";
import type { AdminParts } from "./index.ts";
import { readJson } from "./json-body.ts";
import { requestEndpoints } from "./monitor/requests.ts";
import { statsEndpoints } from "./monitor/stats.ts";
import { ownEndpoints } from "./own-endpoints.ts";
import { runEndpoints } from "./runs.ts";
import { scheduleEndpoints } from "./schedules.ts";
import { orStoreFault } from "./store-faults.ts";
import { catalogEndpoints } from "./tenants/catalog.ts";
import { TenantDescriptions } from "./tenants/descriptions.ts";
import { hookEndpoints } from "./tenants/hooks.ts";
import { openApiEndpoint } from "./tenants/openapi.ts";
import { scriptEndpoints } from "./tenants/scripts.ts";
import { secretEndpoints } from "./tenants/secrets.ts";
import { settingsEndpoints } from "./tenants/settings.ts";
import { tenantEndpoints } from "./tenants/tenants.ts";
import { waitEndpoints } from "./waits.ts";

/** Serves every endpoint of the management API. */
export async function apiMount({ adminToken, config, log, guests, tenants, routing }: AdminParts): Promise<Mount> {
  const tenantService = await tenants.service();
  const openEngine = (): Promise<Engine> => guests.background.engine();
  const descriptions = new TenantDescriptions(tenantService);
  const endpoints = [
    ...discoveryEndpoints(config, guests, routing),
    ...statsEndpoints(guests, routing),
    ...requestEndpoints(guests.telemetry.recent),
    ...tenantEndpoints(tenantService),
    ...scriptEndpoints(tenantService),
    ...settingsEndpoints(tenantService),
    ...secretEndpoints(tenantService),
    ...hookEndpoints(tenantService),
    openApiEndpoint(tenantService, descriptions, routing),
    ...catalogEndpoints(tenantService, descriptions),
    ...runEndpoints(openEngine, tenantService),
    ...waitEndpoints(openEngine, tenantService),
    ...scheduleEndpoints(config, openEngine),
  ];
  const auth = new AdminAuth(adminToken, tenants.findByToken);
  const router = new Router<{ endpoint: Endpoint; read: InputReader }>();
  for (const endpoint of [...ownEndpoints(config, endpoints), ...endpoints]) {
    const read = inputReader(endpoint, config.maxJsonBytes);
    for (const pattern of parseKey(endpoint.route)) router.add(pattern, { endpoint, read });
  }

  function noEndpoint(parts: string[]): Fault {
    const allowed = router.allowed(parts).filter((method) => method !== "OPTIONS");
    return allowed.length > 0 ? methodNotAllowed(allowed) : NO_ROUTE;
  }

  /** The body is not read until the caller is authorized. */
  async function serve(exchange: Exchange, path: string): Promise<Reply> {
    const parts = splitPath(path).map((part) => firstSegment(`/${part}`)[0]);
    const found = router.find(exchange.method, parts);
    if (!found) return noEndpoint(parts);
    const { endpoint, read } = found.value;
    const principal = await auth.authenticate(exchange);
    if (isFault(principal)) return principal;
    const input =
      auth.authorize(principal, endpoint.access, found.params.tenant) ?? (await read(exchange, found.params));
    return isFault(input) ? input : toReply(await endpoint.handle({ ...input, principal, exchange }), endpoint);
  }

  return (exchange, path) => {
    exchange.replyHeaders.push(["cache-control", "no-store"], ["x-content-type-options", "nosniff"]);
    return orStoreFault(serve(exchange, path), exchange, log);
  };
}

function toReply(output: unknown, endpoint: Endpoint): Reply {
  if (typeof output === "object" && output !== null && isFault(output)) return output;
  const { value, head } = output instanceof Answer ? output : new Answer(output);
  const { status = endpoint.status ?? (value === undefined ? 204 : 200), headers = [] } = head;
  if (value === undefined) return { status, headers, body: NO_BYTES };
  if (endpoint.rawResponse && value instanceof Uint8Array) {
    return { status, headers: [["content-type", `${endpoint.rawResponse}; charset=utf-8`], ...headers], body: value };
  }
  const json = jsonResponse(status, value instanceof Uint8Array ? null : value);
  const isTyped = headers.some(([name]) => name === "content-type");
  const body = value instanceof Uint8Array ? value : json.body;
  return { status, headers: isTyped ? headers : [...json.headers, ...headers], body };
}

const MAX_LISTED_ERRORS = 20;

type InputReader = (
  exchange: Exchange,
  params: Record<string, string>,
) => Promise<Record<"params" | "query" | "body", unknown> | Fault>;

function coercionFor(schema: z.ZodType | undefined): (fields: Record<string, unknown>) => unknown {
  return schema ? createCoercion(toJsonSchema(schema, "input")) : (fields) => fields;
}

function invalid(found: FieldError[]): Fault {
  const errors = found.slice(0, MAX_LISTED_ERRORS);
  const detail = errors.map(({ field, message }) => `${field.slice(0, 100) || "The body"}: ${message}.`).join(" ");
  return { code: "BAD_REQUEST", detail, members: { errors } };
}

/** Reads and validates a request's parameters, query and body. All their errors go into one fault. */
function inputReader(endpoint: Endpoint, maxJsonBytes: number): InputReader {
  const coerceParams = coercionFor(endpoint.params);
  const coerceQuery = coercionFor(endpoint.query);
  return async (exchange, params) => {
    const body = endpoint.body ? await readJson(exchange, maxJsonBytes) : { value: undefined };
    if (isFault(body)) return body;
    const query = coerceQuery(groupPairs(readPairs(exchange.search.slice(1))));
    // A missing body reads as `{}`, so it may be left out when all its fields are optional.
    const input = { params: coerceParams(params), query, body: endpoint.body && (body.value ?? {}) } as Record<
      "params" | "query" | "body",
      unknown
    >;
    const errors: FieldError[] = [];
    for (const part of ["params", "query", "body"] as const) {
      const schema = endpoint[part];
      const checked = schema && (await createCheck(schema)(input[part]));
      if (checked?.errors) errors.push(...checked.errors.slice(0, MAX_LISTED_ERRORS));
      else if (checked) input[part] = checked.value;
    }
    return errors.length > 0 ? invalid(errors) : input;
  };
}
