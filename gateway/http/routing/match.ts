/** Which of the `[[routes]]` takes a request, and what its placeholders hold. */
import { hasDotSegment, hostLabels, placeholdersOf } from "../../config/routes/patterns.ts";
import { type RoutePath, type RouteTable, takesMethod } from "../../config/routes/table.ts";
import type { Fault } from "../../core/fault.ts";
import type { Exchange } from "../exchange.ts";
import { decodePercents, decodeSegment, methodNotAllowed } from "../router.ts";

export interface Match extends RoutePath {
  /** The placeholders' values as they were sent. A `{*rest}` keeps its last slash. */
  raw: Record<string, string>;
  /** The same, decoded, as a guest's own routes would give them. */
  params: Record<string, string>;
}

const badPath = (why: string): Fault => ({ code: "BAD_REQUEST", detail: `The path ${why}.` });

/** Some servers merge slashes, or take an encoded one or a backslash for a slash. */
const ODD_SLASH = /\/\/|\\|%2f|%5c/i;

/** Most requests name the same host as the one before. */
let lastHost: { header: string | undefined; labels: string[] } = { header: undefined, labels: [] };

function labelsOf(header: string | undefined): string[] {
  if (header !== lastHost.header) lastHost = { header, labels: hostLabels(header) };
  return lastHost.labels;
}

function isDecodable(path: string): boolean {
  return decodePercents(path)?.includes("\0") === false;
}

function withoutLastSlash(parts: string[]): string[] {
  return parts.at(-1) === "" ? parts.slice(0, -1) : parts;
}

/** Undefined if no route has the request's host and path. */
export function matchRoute(table: RouteTable, { request, method, path }: Exchange): Match | Fault | undefined {
  if (!path.startsWith("/")) return undefined;
  const labels = table.hasHosts ? labelsOf(request.headers.host) : [];
  const sent = path.slice(1).split("/");
  const isEncoded = path.includes("%");
  const parts = withoutLastSlash(isEncoded ? sent.map(decodeSegment) : sent);
  const candidates = table.find(labels, parts);
  if (candidates.length === 0) return undefined;
  const willing = candidates.filter((each) => takesMethod(each, method));
  if (willing.length === 0)
    return methodNotAllowed([...new Set(candidates.flatMap(({ route }) => route.methods ?? []))]);
  const read = (each: RoutePath): Match => readPlaceholders(each, labels, sent, parts);
  // A redirect to the same path is skipped, so one route can add or drop a last slash and leave the result to the next.
  const found = willing.find((each) => each.route.kind !== "redirect" || each.route.to?.fill(read(each).raw) !== path);
  if (!found) return undefined;

  if (hasDotSegment(path)) return badPath('has a "." or ".." segment');
  if (path.includes("#") || (isEncoded && !isDecodable(path))) return badPath("is not valid percent-encoded UTF-8");
  if (ODD_SLASH.test(path)) {
    const merged = parts.flatMap((part) => part.split(/[/\\]/)).filter(Boolean);
    const rival = table.find(labels, merged).find((each) => takesMethod(each, method));
    if (rival && rival.index < found.index) return badPath("spells its slashes so as to pass by another route");
  }
  return read(found);
}

function readPlaceholders(
  { index, route, segments }: RoutePath,
  labels: string[],
  sent: string[],
  parts: string[],
): Match {
  const match: Match = { index, route, segments, raw: {}, params: {} };
  for (const [at, { kind, text }] of segments.entries()) {
    if (kind === "static") continue;
    match.raw[text] = kind === "rest" ? sent.slice(at).join("/") : (sent[at] as string);
    match.params[text] = kind === "rest" ? parts.slice(at).join("/") : (parts[at] as string);
  }
  for (const [at, { kind, text }] of route.host?.entries() ?? []) {
    if (kind === "param") match.params[text] = match.raw[text] = labels[at] as string;
  }
  return match;
}

/** The part of the site that is one tenant's: a whole host, or what lies below its `{tenant}`. */
export function tenantPathOf({ route, segments, params }: Match): string {
  if (placeholdersOf(route.host ?? []).includes("tenant")) return "/";
  const own = segments.slice(0, segments.findIndex(({ kind, text }) => kind === "param" && text === "tenant") + 1);
  return `/${own.map(({ kind, text }) => encodeSegment(kind === "static" ? text : (params[text] as string))).join("/")}`;
}

/** As a browser spells it, which compares a cookie's path byte for byte. A `;` would end that attribute. */
function encodeSegment(text: string): string {
  return encodeURI(text).replace(/[/?#;]/g, encodeURIComponent);
}
