/** The paths of APIs and sockets. */
import { formatPattern, parsePath, type Segment } from "../../config/routes/patterns.ts";
import { MAX_ROUTES } from "../../config/sections/routes.ts";
import { toNamed } from "./names.ts";
import type { Endpoint } from "./schema.ts";
import { type Faults, formatPlace } from "./source.ts";
import type { Token } from "./syntax.ts";

const EXAMPLE = 'write it as in "/users/:id"';

/** The other members of a handler's `req`. */
const REQUEST_MEMBERS = ["body", "queryParams"];

/** A parameter is `:name`, or `{name}` as in mik.toml. */
export function readPath(token: Token, faults: Faults): Segment[] | undefined {
  const refuse = (rule: string, hint = EXAMPLE): undefined => faults.error(token, `the path ${rule}`, hint);
  const written = token.text;
  if (!written.startsWith("/")) return refuse('must start with "/"');
  if (/[\s?#|\\*]/.test(written)) return refuse(`cannot have ${JSON.stringify(/[\s?#|\\*]/.exec(written)?.[0])}`);
  const parts = written.split("/").map((part) => part.replace(/^:(.*)$/, "{$1}"));
  for (const part of parts.filter((each) => /[{}]/.test(each))) {
    const name = /^\{([^{}]*)\}$/.exec(part)?.[1];
    if (name === undefined) return refuse("needs each parameter as a whole segment");
    if (!toNamed({ ...token, text: name }, "field", faults)) return undefined;
    if (REQUEST_MEMBERS.includes(name)) return refuse(`has a parameter that would hide req.${name}`, "rename it");
  }
  const parsed = parsePath(parts.join("/"));
  if (typeof parsed === "string") return refuse(parsed);
  const [segments = []] = parsed;
  if (segments[0]?.text === "_mik") return refuse("is below /_mik, which is the gateway's own", "choose another");
  return segments;
}

export function formatPath(segments: Segment[]): string {
  return `/${formatPattern(segments, "/")}`;
}

/** Reports each endpoint that takes the same requests as an earlier one. A socket takes those of a `GET`. */
export function findClashes(endpoints: Endpoint[], faults: Faults): void {
  const taken = new Map<string, Endpoint>();
  for (const endpoint of endpoints) {
    const { method, segments, pathPlace } = endpoint;
    const key = `${method} ${segments.map(({ kind, text }) => (kind === "static" ? text : "{}")).join("/")}`;
    const first = taken.get(key);
    if (first) {
      const route = `${method} ${formatPath(segments)}`;
      const message = (): string => `${route} clashes with "${first.name}" at ${formatPlace(first.pathPlace)}`;
      faults.error(pathPlace, message, "change the method or the path: the names of parameters play no part");
    } else if (taken.set(key, endpoint).size === MAX_ROUTES + 1) {
      faults.error(pathPlace, `a gateway may have ${MAX_ROUTES} routes`, "divide the APIs between gateways");
    }
  }
}

/** In the order for a table in which the first match wins: from the left, a fixed segment goes before a parameter. */
export function inRouteOrder<Each extends Endpoint>(endpoints: Each[]): Each[] {
  const keyed = endpoints.map((endpoint) => {
    const parts = endpoint.segments.map(({ kind, text }) => (kind === "static" ? `0${text}` : "1"));
    return { endpoint, key: `${parts.join(" ")} ${endpoint.method}` };
  });
  return keyed.sort((a, b) => (a.key < b.key ? -1 : 1)).map(({ endpoint }) => endpoint);
}
