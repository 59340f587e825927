/** Finds the first route that takes a request, in a time that does not depend on the number of routes. */
import type { KeyFault } from "../document.ts";
import type { RouteSettings } from "../sections/routes.ts";
import { formatPattern, type Segment } from "./patterns.ts";

/** The first segments of the gateway's own paths. Only a route that spells one out goes before it. */
export const OWN_PATHS = ["run", "script", "tenant", "static", "storage", "health", "metrics", "_mik"] as const;

const OWN = new Set<string>(OWN_PATHS);

/** One path of one route. */
export interface RoutePath {
  /** Its route's place in the list. */
  index: number;
  route: RouteSettings;
  segments: Segment[];
}

/** A tree of labels and then segments. A host's last label leads on by `paths`. */
interface Node {
  statics?: Map<string, Node>;
  param?: Node;
  rest?: Node;
  paths?: Node;
  ends?: RoutePath[];
}

/** In a search for a pattern, these stand for its placeholders. No decoded path has half a surrogate pair. */
const [ANY_PART, ANY_REST] = ["\ud800", "\ud801"];

function below(node: Node, branch: "param" | "rest" | "paths"): Node {
  node[branch] ??= {};
  return node[branch];
}

function grow(from: Node, segments: Segment[]): Node {
  return segments.reduce((node, { kind, text }) => {
    if (kind !== "static") return below(node, kind);
    const child = node.statics?.get(text) ?? {};
    node.statics = (node.statics ?? new Map()).set(text, child);
    return child;
  }, from);
}

/** Adds every node below `node` that takes `parts`, from the one at `at`. */
function search(node: Node | undefined, parts: string[], at: number, found: Node[]): Node[] {
  if (!node) return found;
  if (node.rest) found.push(node.rest);
  const part = parts[at];
  if (part === undefined) found.push(node);
  else if (part !== ANY_REST) {
    search(node.statics?.get(part), parts, at + 1, found);
    if (part !== "") search(node.param, parts, at + 1, found);
  }
  return found;
}

function toParts(segments: Segment[]): string[] {
  return segments.map(({ kind, text }) => (kind === "static" ? text : kind === "param" ? ANY_PART : ANY_REST));
}

export function takesMethod({ route }: RoutePath, method: string): boolean {
  return route.methods?.includes(method) ?? true;
}

export class RouteTable {
  readonly paths: RoutePath[];
  readonly hasHosts: boolean;
  readonly #anyHost: Node = {};
  readonly #byHost: Node = {};

  constructor(routes: RouteSettings[]) {
    this.hasHosts = routes.some(({ host }) => host);
    this.paths = routes.flatMap((route, index) => route.paths.map((segments) => ({ index, route, segments })));
    for (const path of this.paths) {
      const { host } = path.route;
      const node = grow(host ? below(grow(this.#byHost, host), "paths") : this.#anyHost, path.segments);
      node.ends ??= [];
      node.ends.push(path);
    }
  }

  /** The routes that take this host and path with some method, in their order. `parts` are decoded. */
  find(labels: string[], parts: string[]): RoutePath[] {
    const first = parts[0] ?? "";
    const nodes: Node[] = [];
    for (const root of [this.#anyHost, ...search(this.#byHost, labels, 0, []).map(({ paths }) => paths)]) {
      if (OWN.has(first)) search(root?.statics?.get(first), parts, 1, nodes);
      else search(root, parts, 0, nodes);
    }
    if (nodes.length === 1) return nodes[0]?.ends ?? [];
    return nodes.flatMap(({ ends }) => ends ?? []).sort((a, b) => a.index - b.index);
  }

  /** The routes that take everything that this pattern does, with some method. */
  covering(host: Segment[] | undefined, segments: Segment[]): RoutePath[] {
    return this.find(toParts(host ?? []), toParts(segments));
  }
}

/** Such as `GET,POST {tenant}.example.com/api/{*rest}`. */
export function formatRoute({ route, segments }: RoutePath): string {
  const { methods, host = [] } = route;
  const shown = methods?.filter((method) => method !== "HEAD" || !methods.includes("GET"));
  return `${shown ? `${shown} ` : ""}${formatPattern(host, ".")}/${formatPattern(segments, "/")}`;
}

/** A redirect that only adds or drops a last slash leaves one of the two spellings to later routes. */
function movesSlash({ route, segments }: RoutePath): boolean {
  const bare = (path: string): string => path.replace("{*", "{").replace(/\/$/, "");
  return route.kind === "redirect" && bare(route.target) === bare(`/${formatPattern(segments, "/")}`);
}

/** Routes that no request reaches, since earlier ones take all of theirs. */
export function shadowedRoutes(routes: RouteSettings[]): KeyFault[] {
  const table = new RouteTable(routes);
  return table.paths.flatMap((path) => {
    const { index, route, segments } = path;
    const earlier = table.covering(route.host, segments).filter((other) => other.index < index && !movesSlash(other));
    const takers = route.methods?.map((method) => earlier.find((other) => takesMethod(other, method))) ?? [
      earlier.find((other) => !other.route.methods),
    ];
    if (takers.includes(undefined)) return [];
    const named = [...new Set(takers as RoutePath[])].map((other) => `routes[${other.index}] (${formatRoute(other)})`);
    const message = `${formatRoute(path)} is never reached: it is shadowed by ${named.join(" and ")}`;
    return {
      path: ["routes", index, "path"],
      message,
      hint: "the first match wins, so put this route before it. An included file's routes come before those of the file that includes it",
    };
  });
}
