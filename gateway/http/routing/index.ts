import { type OWN_PATHS, RouteTable } from "../../config/routes/table.ts";
import type { RouteSettings } from "../../config/sections/routes.ts";
import { isFault } from "../../core/fault.ts";
import type { Destination, Exchange } from "../exchange.ts";
import { firstSegment, type Mount, NO_ROUTE } from "../router.ts";
import { matchRoute } from "./match.ts";
import { routeServer, type TargetParts } from "./targets.ts";

export type Mounts = Record<(typeof OWN_PATHS)[number], Mount>;

const NOWHERE: Destination = { name: "other", runsTenantCode: false, serve: () => NO_ROUTE };

/** Decides where each request goes: to one of the `[[routes]]`, or else to the mount that its first segment names. */
export class Routing {
  /** Replaced when the routes are reloaded. */
  table: RouteTable;
  readonly #serve: ReturnType<typeof routeServer>;

  constructor(routes: RouteSettings[], parts: TargetParts) {
    this.table = new RouteTable(routes);
    this.#serve = routeServer(parts);
  }

  resolver(mounts: Mounts): (exchange: Exchange) => Destination {
    const byName = new Map<string, Mount>(Object.entries(mounts));
    return (exchange) => {
      const match = this.table.paths.length > 0 ? matchRoute(this.table, exchange) : undefined;
      if (match && !isFault(match)) {
        return {
          name: "routes",
          runsTenantCode: match.route.kind === "tenant_script",
          serve: () => this.#serve(exchange, match),
        };
      }
      const [name, rest] = firstSegment(exchange.path);
      const mount = byName.get(name);
      // A route that takes only some methods of one of the gateway's paths leaves it the others.
      if (match && (!mount || match.code !== "METHOD_NOT_ALLOWED"))
        return { ...NOWHERE, name: "routes", serve: () => match };
      return mount ? { name, runsTenantCode: name === "tenant", serve: () => mount(exchange, rest) } : NOWHERE;
    };
  }
}
