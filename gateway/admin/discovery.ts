import { z } from "zod";
import { type DescribedGuest, listHandlers, mergeDocuments } from "../compile/openapi/index.ts";
import type { Guests } from "../guests.ts";
import { Descriptions } from "./descriptions.ts";
import { Answer, type Endpoint, endpoint } from "./endpoint.ts";
import { openApiSchema } from "./own-endpoints.ts";

const handlerSchema = z.object({
  kind: z.enum(["module", "script"]),
  name: z.string(),
  url: z.string(),
  public: z.boolean(),
  routes: z.array(
    z.object({ method: z.string(), path: z.string(), summary: z.string().optional(), scopes: z.array(z.string()) }),
  ),
  fault: z.string().optional().describe("Why it cannot be loaded or described. Only for the admin token."),
});

/** What the platform serves. Only the admin token shows what is not public. */
export function discoveryEndpoints({ modules, scripts, invoker }: Guests): Endpoint[] {
  const descriptions = new Descriptions(() => [...modules.all(), ...scripts.all()], invoker);

  /** Answers with what `render` makes of the guests, which it does once for each audience until they change. */
  function view(
    render: (guests: DescribedGuest[], isAdmin: boolean) => object,
  ): Endpoint<unknown, unknown, unknown, never>["handle"] {
    const made = new WeakMap<DescribedGuest[], Map<boolean, Uint8Array>>();
    return async ({ principal }) => {
      const isAdmin = principal.role === "admin";
      const guests = await descriptions.read();
      const byAudience = made.get(guests) ?? new Map<boolean, Uint8Array>();
      const shown = guests.filter((guest) => isAdmin || guest.public);
      const json = byAudience.get(isAdmin) ?? Buffer.from(JSON.stringify(render(shown, isAdmin)));
      made.set(guests, byAudience.set(isAdmin, json));
      return new Answer<never>(json);
    };
  }

  return [
    endpoint({
      route: "GET /handlers",
      access: "anyone",
      summary: "List the platform's modules and scripts, with their routes",
      response: z.object({ handlers: z.array(handlerSchema) }),
      handle: view((guests, isAdmin) => ({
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
      response: openApiSchema,
      handle: view((guests) => mergeDocuments(guests)),
    }),
  ];
}
