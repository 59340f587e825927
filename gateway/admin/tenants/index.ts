import type { Endpoint } from "../endpoint.ts";
import { openApiEndpoint } from "./openapi.ts";
import { scriptEndpoints } from "./scripts.ts";
import type { EndpointParts } from "./shared.ts";
import { tenantEndpoints } from "./tenants.ts";

export function allEndpoints(parts: EndpointParts): Endpoint[] {
  return [...tenantEndpoints(parts), ...scriptEndpoints(parts), openApiEndpoint(parts)];
}
