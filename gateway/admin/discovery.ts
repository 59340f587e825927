import { type DescribedGuest, listHandlers } from "../compile/openapi/describe.ts";
import type { Guests } from "../guests.ts";
import { Descriptions } from "./descriptions.ts";
import { Answer, type Endpoint, endpoint } from "./endpoint.ts";
import { mergeDocuments } from "./openapi.ts";
import type { ApiResponse, ApiRoute } from "./responses.ts";

/** The endpoints that list and describe the platform's guests. Only the admin token sees those that are not public. */
export function discoveryEndpoints({ modules, scripts, invoker }: Guests): Endpoint[] {
  const descriptions = new Descriptions(() => [...modules.all(), ...scripts.all()], invoker);

  /** A handler that caches the JSON from `render`, for the admin and for others, until the guests change. */
  function cachedView<Route extends ApiRoute>(
    render: (guests: DescribedGuest[], isAdmin: boolean) => ApiResponse<Route>,
  ): Endpoint<Route>["handle"] {
    const cache = new WeakMap<DescribedGuest[], Map<boolean, Uint8Array>>();
    return async ({ principal }) => {
      const isAdmin = principal.role === "admin";
      const guests = await descriptions.read();
      const byAudience = cache.get(guests) ?? new Map<boolean, Uint8Array>();
      const shown = guests.filter((guest) => isAdmin || guest.public);
      const json = byAudience.get(isAdmin) ?? Buffer.from(JSON.stringify(render(shown, isAdmin)));
      cache.set(guests, byAudience.set(isAdmin, json));
      return new Answer<never>(json);
    };
  }

  return [
    endpoint({
      route: "GET /handlers",
      access: "anyone",
      summary: "List the platform's modules and scripts, with their routes",
      handle: cachedView<"GET /handlers">((guests, isAdmin) => ({
        handlers: listHandlers(guests).map((handler, at) => ({
          ...handler,
          fault: isAdmin ? guests[at]?.fault : undefined,
        })),
      })),
    }),
    endpoint({
      route: "GET /openapi/platform",
      access: "anyone",
      summary: "Describe the platform's modules and scripts",
      handle: cachedView<"GET /openapi/platform">((guests) => mergeDocuments(guests)),
    }),
  ];
}
