import { isFault } from "../../core/fault.ts";
import type { Guests } from "../../guests.ts";
import { type Mount, NO_ROUTE, readOnly } from "../../http/router.ts";
import { Door } from "../auth.ts";
import { addReadings } from "./metrics.ts";

/** `/metrics`. Anyone may read it, and the admin token adds the series that name tenants. */
export function metricsMount(guests: Guests, adminToken: string | undefined): Mount {
  const { metrics } = guests.telemetry;
  const door = new Door(adminToken, async () => undefined);
  addReadings(metrics, guests);
  return readOnly(async (exchange, rest) => {
    if (rest !== "/") return NO_ROUTE;
    const principal = await door.identify(exchange);
    if (isFault(principal)) return principal;
    const registries = principal.role === "admin" ? [metrics.registry, metrics.tenants.registry] : [metrics.registry];
    const text = (await Promise.all(registries.map((registry) => registry.metrics()))).join("\n");
    exchange.replyHeaders.push(["cache-control", "no-store"]);
    return { status: 200, headers: [["content-type", metrics.registry.contentType]], body: Buffer.from(text) };
  });
}
