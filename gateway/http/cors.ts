import type { HeaderList } from "../../sdk/http/headers.ts";
import type { Config } from "../config/index.ts";
import { NO_BYTES } from "../core/bytes.ts";
import type { Fault } from "../core/fault.ts";
import type { Exchange, Reply, Route } from "./exchange.ts";

type Policy = NonNullable<Config["cors"]>;

/** Headers that the gateway and the response helpers set, which a page can read only if they are exposed. */
const EXPOSED =
  "etag, location, ratelimit-limit, ratelimit-remaining, ratelimit-reset, retry-after, www-authenticate, x-request-id";

/** A page may use these without asking, so a list that leaves them out cannot forbid them. */
const SIMPLE_METHODS = ["GET", "HEAD", "POST"];

/** As a browser spells it: in lower case, and without the scheme's usual port. */
function canonical(origin: string): string {
  return /^https?:/.test(origin) ? new URL(origin).origin : origin;
}

function permits(listed: string[], wanted: string): boolean {
  return listed.length === 0 || listed.some((item) => item === "*" || item.toLowerCase() === wanted.toLowerCase());
}

function forbidden(what: string): Fault {
  return { code: "FORBIDDEN", detail: `The CORS policy does not allow ${what}.` };
}

function answerPreflight({ request }: Exchange, method: string, policy: Policy): Reply {
  const names = request.headers["access-control-request-headers"]?.match(/[^\s,]+/g) ?? [];
  const unlisted = names.find((name) => !permits(policy.headers, name));
  if (!SIMPLE_METHODS.includes(method) && !permits(policy.methods, method)) return forbidden(`the method ${method}`);
  if (unlisted) return forbidden(`the header ${unlisted}`);
  const headers: HeaderList = [["access-control-allow-methods", method]];
  if (names.length > 0) headers.push(["access-control-allow-headers", names.join(", ")]);
  if (policy.max_age !== undefined) headers.push(["access-control-max-age", String(policy.max_age)]);
  return { status: 204, headers, body: NO_BYTES };
}

/** Answers preflights, and puts the policy's headers on every other response of `route`, in place of a guest's. */
export function withCors(policy: Policy, route: Route): Route {
  const origins = new Set(policy.origins.map(canonical));
  const isOpen = origins.has("*");

  return (exchange) => {
    const { request, replyHeaders } = exchange;
    const { origin, "access-control-request-method": method } = request.headers;
    const allowed = isOpen ? "*" : origin !== undefined && origins.has(origin) && origin;
    // Also without an Origin, or a cache would give that response to a page.
    if (!isOpen) replyHeaders.push(["vary", "Origin"]);
    if (allowed) replyHeaders.push(["access-control-allow-origin", allowed]);
    if (allowed && policy.credentials) replyHeaders.push(["access-control-allow-credentials", "true"]);

    if (exchange.method === "OPTIONS" && origin !== undefined && method !== undefined) {
      replyHeaders.push(["vary", "Access-Control-Request-Method, Access-Control-Request-Headers"]);
      return allowed ? answerPreflight(exchange, method, policy) : forbidden("this origin");
    }
    if (allowed) replyHeaders.push(["access-control-expose-headers", EXPOSED]);
    exchange.hasCorsPolicy = true;
    return route(exchange);
  };
}
