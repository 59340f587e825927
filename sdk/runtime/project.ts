/** What a project can declare about itself, by merging into these interfaces with `declare module "mik-sdk"`. */
import type { AnyBody } from "../http/body.ts";

/** For each module's name, the union of its routes, each a `ModuleRoute`. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface Modules {}

/** For each hook's name, its `body` and `response`. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface HookContracts {}

/** The declared contract of a hook, or one that takes and gives anything. */
export type ContractOf<Name> = Name extends keyof HookContracts
  ? Extract<HookContracts[Name], { body: unknown; response: unknown }>
  : { body: AnyBody; response: AnyBody };

/** The placeholders of the gateway's `[[routes]]`, which `req.params` has beside a route's own. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface RouteParams {}

export type WithRouteParams<Own> = keyof RouteParams extends never ? Own : Own & Omit<RouteParams, keyof Own>;

/** The keys of `host.env`. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface Env {}

/** The keys of `host.secrets`. */
// biome-ignore lint/suspicious/noEmptyInterface: filled by declaration merging
export interface Secrets {}

export interface ModuleRoute {
  method: string;
  /** A template literal type, where the route has parameters. */
  path: string;
  body: AnyBody;
  response: AnyBody;
}

/** Any string is allowed, and editors still offer the known ones. */
export type Suggested<Known> = Known | (string & {});

export type RoutesOf<Name> = Name extends keyof Modules ? Extract<Modules[Name], ModuleRoute> : ModuleRoute;

type WithoutQuery<Path> = Path extends `${infer Bare}?${string}` ? Bare : Path;

type Matching<Route, Method, Path> = Route extends ModuleRoute
  ? [Method, Path] extends [Route["method"], Route["path"]]
    ? Route
    : never
  : never;

/** As in routing, a static path goes before one with parameters. */
type Best<Routes, Path> = [Extract<Routes, { path: Path }>] extends [never] ? Routes : Extract<Routes, { path: Path }>;

type OrAnyRoute<Route> = [Route] extends [never] ? ModuleRoute : Extract<Route, ModuleRoute>;

/** The declared route that a call reaches, or one that takes and gives anything. */
export type RouteAt<Name, Method, Path> = OrAnyRoute<
  Best<Matching<RoutesOf<Name>, Method, WithoutQuery<Path>>, WithoutQuery<Path>>
>;

/** The declared keys, or any key when none is declared. */
export type Variables<Declared> = Readonly<
  keyof Declared extends never ? Record<string, string | undefined> : Declared
>;
