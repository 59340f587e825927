/** `[[routes]]`. */
import { METHODS } from "node:http";
import { z } from "zod";
import { hasDotSegment, parseHost, parsePath, placeholdersOf, type Segment, Template } from "../routes/patterns.ts";
import { headerValue, matching, name, table, text } from "../values.ts";

export const MAX_ROUTES = 10_000;

const ROUTE_KINDS = ["module", "script", "tenant_script", "upstream", "static", "redirect"] as const;

export type RouteKind = (typeof ROUTE_KINDS)[number];

/** A route, ready to be matched. */
export interface RouteSettings {
  host: Segment[] | undefined;
  paths: Segment[][];
  /** With `HEAD` if it has `GET`. Undefined for all. */
  methods: string[] | undefined;
  kind: RouteKind;
  /** A name, a folder, or where it redirects to. */
  target: string;
  /** The path that the target sees, or where it redirects to. Undefined where each path's own default applies. */
  to: Template | undefined;
  hasTenant: boolean;
  fallback: string | undefined;
  cacheControl: string | undefined;
  status: number;
}

function parsedBy<Value extends object>(parse: (written: string) => Value | string): z.ZodType<Value> {
  return text.transform((written, context) => {
    const parsed = parse(written);
    if (typeof parsed === "string") context.addIssue(parsed);
    return parsed as Value;
  });
}

const METHODS_RULE = 'must be a list of methods that is not empty, such as ["GET", "POST"]';
const METHOD_RULE = 'must be one of HTTP\'s methods, such as "GET". For all of them, leave methods out';
const method = z
  .string(METHOD_RULE)
  .toUpperCase()
  .refine((each) => METHODS.includes(each), METHOD_RULE);

const written = table({
  host: parsedBy(parseHost).optional(),
  path: parsedBy(parsePath),
  methods: z.array(method, METHODS_RULE).min(1, METHODS_RULE).optional(),
  module: name.optional(),
  script: name.optional(),
  tenant_script: matching(
    /^([A-Za-z\d][\w-]*|\{[A-Za-z_][\w-]*\})$/,
    "must be a script's name, or one placeholder",
  ).optional(),
  upstream: name.optional(),
  static: text.optional(),
  redirect: matching(
    /^(\/(?![/\\])|https?:\/\/[^/?#\s])[^\s\\]*$/,
    "must be a path that starts with /, or a URL that starts with http:// or https://",
  ).optional(),
  to: matching(/^\/[^#\\]*$/, "must be a path that starts with /")
    .refine((to) => !hasDotSegment(to), 'must have no "." or ".." segment')
    .optional(),
  fallback: text
    .refine((file) => !hasDotSegment(`/${file.replace(/^\.\//, "")}`), "must be a file inside the route's folder")
    .optional(),
  cache_control: headerValue.optional(),
  status: z.literal([301, 302, 303, 307, 308], "must be 301, 302, 303, 307 or 308").optional(),
});

type Written = z.output<typeof written>;

/** The keys that only some kinds of route take. */
const ONLY_WITH = { fallback: "static", cache_control: "static", status: "redirect" } as const;

/** Those that every one of its paths has. */
function certainNames({ host = [], path }: Written): string[] {
  const [first = [], ...others] = path.map(placeholdersOf);
  return [...placeholdersOf(host), ...first.filter((each) => others.every((names) => names.includes(each)))];
}

/** Each fault is a key, and the rest of a sentence that starts with it. */
function* faultsOf(route: Written): Generator<[key: string | undefined, rule: string]> {
  const kinds = ROUTE_KINDS.filter((kind) => route[kind] !== undefined);
  if (kinds.length !== 1)
    yield [kinds[1], `${kinds[1] ? "is one too many: a route " : ""}must have one of ${ROUTE_KINDS.join(", ")}`];
  for (const [key, kind] of Object.entries(ONLY_WITH)) {
    if (key in route && !route[kind]) yield [key, `is only for a route with ${kind}`];
  }
  if (route.to && route.redirect) yield ["to", "has no effect beside redirect, which takes the placeholders itself"];
  if (route.static && route.methods?.includes("GET") === false)
    yield ["methods", "must have GET, since files are only read"];
  if (route.to?.includes("?") && route.static) yield ["to", "must have no query, since it names a file"];

  const [inHost, certain] = [placeholdersOf(route.host ?? []), certainNames(route)];
  for (const segments of route.path) {
    const names = [...inHost, ...placeholdersOf(segments)];
    if (new Set(names).size < names.length) yield ["host", "has a placeholder whose name is used twice in the route"];
    if (segments[0]?.kind === "static" && segments[0].text === "_mik")
      yield ["path", "is below /_mik, which is the gateway's own"];
    if (segments.some(({ kind, text }) => kind === "rest" && text === "tenant"))
      yield ["path", "must have {tenant} as one segment"];
    else if (names.includes("tenant") && !certain.includes("tenant"))
      yield ["path", "must have {tenant} in all of its paths, or in none"];
  }
  if (route.tenant_script && !certain.includes("tenant"))
    yield ["tenant_script", "needs {tenant} in the route's host or path"];

  for (const key of ["to", "redirect", "tenant_script"] as const) {
    const { names, pieces } = new Template(route[key] ?? "");
    const unknown = names.find((each) => !certain.includes(each));
    if (unknown) yield [key, `has {${unknown}}, which the route's host and path do not give`];
    else if (/%7[BD]/.test(pieces.join(""))) yield [key, "has a brace that is no part of a placeholder"];
  }
  // A client could otherwise choose the site that it sends others to.
  const site = /^https?:\/\/[^/?#]*/.exec(route.redirect ?? "")?.[0] ?? "";
  const chosen = new Template(site).names.find(
    (each) => certain.includes(each) && each !== "tenant" && !inHost.includes(each),
  );
  if (chosen)
    yield [
      "redirect",
      `has {${chosen}} in its host, which may hold only {tenant} and the placeholders of the route's host`,
    ];
}

function toSettings(route: Written): RouteSettings {
  const kind = ROUTE_KINDS.find((each) => route[each] !== undefined) as RouteKind;
  const { methods, to: destination = route.redirect } = route;
  return {
    host: route.host,
    paths: route.path,
    methods: methods && [...new Set(methods.flatMap((each) => (each === "GET" ? ["GET", "HEAD"] : each)))],
    kind,
    target: route[kind] as string,
    to: destination === undefined ? undefined : new Template(destination),
    hasTenant: certainNames(route).includes("tenant"),
    fallback: route.fallback,
    cacheControl: route.cache_control,
    status: route.status ?? 307,
  };
}

const route = written.transform((given, context) => {
  for (const [key, message] of faultsOf(given)) context.addIssue({ code: "custom", path: key ? [key] : [], message });
  return toSettings(given);
});

/** Holds the place of a faulty route, so that the others can still be checked. It matches no other's requests. */
export function standInRoute(index: number): object {
  return { host: `${index}.invalid`, path: "/", redirect: "/" };
}

export const routes = z
  .array(route, "must be a list of tables: write [[routes]], with two brackets")
  .max(MAX_ROUTES, `may have ${MAX_ROUTES} routes`)
  .prefault([]);
