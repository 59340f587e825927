import { jsonResponse } from "../../core/problem.ts";
import { type Mount, NO_ROUTE, readOnly } from "../router.ts";

export interface Health {
  status: "starting" | "ready" | "degraded" | "draining";
  modules: number;
  scripts: number;
  /** A service that is down fails its own calls only, so it does not change `status`. */
  services: Record<string, string>;
}

/** 200 only while a load balancer should send requests here. */
export function healthMount(check: () => Health): Mount {
  return readOnly((_, rest) => {
    if (rest !== "/") return NO_ROUTE;
    const health = check();
    const response = jsonResponse(health.status === "ready" ? 200 : 503, health);
    response.headers.push(["cache-control", "no-store"]);
    return response;
  });
}
