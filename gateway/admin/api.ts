import { parseKey, splitPath } from "../../sdk/routing/pattern.ts";
import { Router } from "../../sdk/routing/router.ts";
import type { Engine } from "../background/engine.ts";
import { NO_BYTES } from "../core/bytes.ts";
import { type Fault, isFault } from "../core/fault.ts";
import { jsonResponse } from "../core/problem.ts";
import type { Exchange, Reply } from "../http/exchange.ts";
import { firstSegment, type Mount, methodNotAllowed, NO_ROUTE } from "../http/router.ts";
import { StoreError } from "../store/index.ts";
import { Door } from "./auth.ts";
import { discoveryEndpoints } from "./discovery.ts";
import { Answer, type Endpoint } from "./endpoint.ts";
import type { AdminParts } from "./index.ts";
import { type InputReader, inputReader } from "./input.ts";
import { requestEndpoints } from "./monitor/requests.ts";
import { statsEndpoints } from "./monitor/stats.ts";
import { ownEndpoints } from "./own-endpoints.ts";
import { runEndpoints } from "./runs.ts";
import { scheduleEndpoints } from "./schedules.ts";
import { openApiEndpoint } from "./tenants/openapi.ts";
import { scriptEndpoints } from "./tenants/scripts.ts";
import { tenantEndpoints } from "./tenants/tenants.ts";

/** Serves every endpoint of the management API. */
export async function apiMount({ adminToken, config, log, guests, tenants }: AdminParts): Promise<Mount> {
  const tenantService = await tenants.service();
  const openEngine = (): Promise<Engine> => guests.background.engine();
  const endpoints = [
    ...discoveryEndpoints(guests),
    ...statsEndpoints(guests),
    ...requestEndpoints(guests.telemetry.recent),
    ...tenantEndpoints(tenantService),
    ...scriptEndpoints(tenantService),
    openApiEndpoint(tenantService),
    ...runEndpoints(openEngine),
    ...scheduleEndpoints(config, openEngine),
  ];
  const door = new Door(adminToken, tenants.findByToken);
  const router = new Router<{ endpoint: Endpoint; read: InputReader }>();
  for (const endpoint of [...ownEndpoints(endpoints), ...endpoints]) {
    const read = inputReader(endpoint, config.maxJsonBytes);
    for (const pattern of parseKey(endpoint.route)) router.add(pattern, { endpoint, read });
  }

  function noEndpoint(parts: string[]): Fault {
    const allowed = router.allowed(parts).filter((method) => method !== "OPTIONS");
    return allowed.length > 0 ? methodNotAllowed(allowed) : NO_ROUTE;
  }

  /** Nothing of the body is read before the caller is known to be allowed. */
  async function serve(exchange: Exchange, path: string): Promise<Reply> {
    const parts = splitPath(path).map((part) => firstSegment(`/${part}`)[0]);
    const found = router.find(exchange.method, parts);
    if (!found) return noEndpoint(parts);
    const { endpoint, read } = found.value;
    const principal = await door.identify(exchange);
    if (isFault(principal)) return principal;
    const input = door.refuse(principal, endpoint.access, found.params.tenant) ?? (await read(exchange, found.params));
    return isFault(input) ? input : toReply(await endpoint.handle({ ...input, principal, exchange }), endpoint);
  }

  return (exchange, path) => {
    exchange.replyHeaders.push(["cache-control", "no-store"], ["x-content-type-options", "nosniff"]);
    return serve(exchange, path).catch((thrown) => {
      if (!(thrown instanceof StoreError)) throw thrown;
      log.error({ requestId: exchange.caller.requestId }, "%s", thrown.message);
      return thrown.fault;
    });
  };
}

function toReply(output: unknown, endpoint: Endpoint): Reply {
  if (typeof output === "object" && output !== null && isFault(output)) return output;
  const { value, head } = output instanceof Answer ? output : new Answer(output);
  const { status = endpoint.status ?? (value === undefined ? 204 : 200), headers = [] } = head;
  if (value === undefined) return { status, headers, body: NO_BYTES };
  const json = jsonResponse(status, value instanceof Uint8Array ? null : value);
  const isTyped = headers.some(([name]) => name === "content-type");
  const body = value instanceof Uint8Array ? value : json.body;
  return { status, headers: isTyped ? headers : [...json.headers, ...headers], body };
}
