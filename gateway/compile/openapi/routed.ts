/** Where the `[[routes]]` put a guest's own paths, which is `to` read backwards. */
import { formatPattern, type Segment } from "../../config/routes/patterns.ts";
import { type RoutePath, type RouteTable, takesMethod } from "../../config/routes/table.ts";
import type { RouteKind } from "../../config/sections/routes.ts";
import type { OpenApiDocument } from "./document.ts";

/** One public URL of one of a guest's paths. */
export interface PublicUrl {
  /** With placeholders, as OpenAPI writes them. */
  host: string | undefined;
  path: string;
  /** Whether a request with this method gets there, and is not taken by an earlier route. */
  takes(method: string): boolean;
}

interface Routed {
  kind: "module" | "script" | "upstream";
  name: string;
  tenant: string | null;
  document?: OpenApiDocument | undefined;
}

const isParam = (part: string): boolean => part.startsWith("{");

function split(path: string): string[] {
  return path.split("/").filter(Boolean);
}

/** The segments of the path that the target sees, with `{name}` for each placeholder. */
function sentParts({ route, segments }: RoutePath): string[] {
  const last = segments.at(-1);
  const to = route.to?.pieces.map((piece, at) => (at % 2 ? `{${piece}}` : piece)).join("");
  return split(to?.split("?")[0] ?? (last?.kind === "rest" ? `{${last.text}}` : formatPattern(segments, "/")));
}

/** What each of the route's placeholders must hold for its target to see `own`. Undefined if nothing would do. */
function bind(path: RoutePath, own: string[]): Map<string, string[]> | undefined {
  const [sent, rest] = [sentParts(path), path.segments.find(({ kind }) => kind === "rest")?.text];
  const values = new Map<string, string[]>();
  for (const [at, part] of sent.entries()) {
    const name = /^\{([^{}]+)\}$/.exec(part)?.[1];
    if (name && name === rest && at === sent.length - 1) return values.set(name, own.slice(at));
    const wanted = own[at];
    if (wanted === undefined || (!name && part !== wanted && !isParam(wanted))) return undefined;
    if (name) values.set(name, [wanted]);
  }
  return sent.length === own.length ? values : undefined;
}

function toSegment(part: string): Segment {
  return isParam(part) ? { kind: "param", text: part } : { kind: "static", text: part };
}

/** A script with one contract describes itself at `/`, and answers whatever its path. */
function takesAnyPath({ kind, document }: Routed): boolean {
  return kind === "script" && Object.keys(document?.paths ?? {}).join() === "/";
}

/** The routes that lead to `guest`. */
export function routesTo({ paths }: RouteTable, { kind, name, tenant }: Routed): RoutePath[] {
  if (tenant !== null && kind !== "script") return [];
  const wanted: RouteKind = tenant === null ? kind : "tenant_script";
  return paths.filter(({ route }) => route.kind === wanted && (route.target === name || isParam(route.target)));
}

/** `own` is a path of the guest's own document. Without it, each route's URL is given as far as its `{*rest}`. */
export function publicUrls(table: RouteTable, guest: Routed, own?: string): PublicUrl[] {
  return routesTo(table, guest).flatMap((path) => {
    const { route, segments, index } = path;
    const values = own === undefined || takesAnyPath(guest) ? new Map<string, string[]>() : bind(path, split(own));
    if (!values) return [];
    if (guest.tenant !== null) values.set("tenant", [guest.tenant]);
    if (isParam(route.target)) values.set(route.target.slice(1, -1), [guest.name]);
    const fill = ({ kind, text }: Segment): string[] =>
      kind === "static" ? [text] : (values.get(text) ?? (kind === "rest" ? [] : [`{${text}}`]));
    const [labels, parts] = [route.host?.flatMap(fill), segments.flatMap(fill)];
    const rivals = table.covering(labels?.map(toSegment), parts.map(toSegment));
    return {
      host: labels?.join("."),
      path: `/${parts.join("/")}`,
      takes: (method: string) => rivals.find((rival) => takesMethod(rival, method))?.index === index,
    };
  });
}
