import { decodeBodyLeniently } from "../../sdk/http/body.ts";
import { findHeader } from "../../sdk/http/headers.ts";
import { isFault } from "../core/fault.ts";
import { jsonResponse } from "../core/problem.ts";
import type { Route } from "./exchange.ts";

const PROBLEM_TYPE = "application/problem+json";

/**
 * For development. A module answers what its handler throws with a 500 problem of its own, and only logs the error.
 * This gives such a problem the `stack` that the gateway's own have.
 */
export function withLoggedStacks(route: Route): Route {
  return async (exchange) => {
    const reply = await route(exchange);
    if (reply === "sent" || isFault(reply) || reply.status !== 500 || !(reply.body instanceof Uint8Array)) return reply;
    const logged = exchange.span?.trace.lines?.findLast(({ level, stack }) => level === "error" && stack);
    if (!logged || findHeader(reply.headers, "content-type") !== PROBLEM_TYPE) return reply;
    const problem = decodeBodyLeniently(reply.body, PROBLEM_TYPE);
    if (problem?.status !== 500) return reply;
    return { ...reply, body: jsonResponse(500, { ...problem, stack: `${logged.message}\n${logged.stack}` }).body };
  };
}
