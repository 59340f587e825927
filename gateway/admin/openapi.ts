import { isDeepStrictEqual } from "node:util";
import { allUrls, type DescribedGuest, urlOf } from "../compile/openapi/describe.ts";
import {
  componentName,
  mapObjects,
  OPENAPI_VERSION,
  OPERATION_METHODS,
  type OpenApiDocument,
  type Operation,
  type PathItem,
  requiringScopes,
  SHARED_COMPONENTS,
  unusedName,
} from "../compile/openapi/document.ts";
import type { PublicUrl } from "../compile/openapi/routed.ts";
import { RouteTable } from "../config/routes/table.ts";

type Components = OpenApiDocument["components"];

/** Gives the name that one guest's component has in the merged document. */
type Rename = (section: string, name: string) => string;

function createRename(prefix: string, own: Components, merged: Components): Rename {
  const shared: Components = SHARED_COMPONENTS;
  const names = new Map<string, string>();
  for (const [section, members] of Object.entries(own)) {
    const taken = new Set(Object.keys(merged[section] ?? {}));
    for (const [name, member] of Object.entries(members)) {
      if (isDeepStrictEqual(shared[section]?.[name], member)) continue;
      const renamed = unusedName(componentName(`${prefix}.${name}`), (candidate) => taken.has(candidate));
      taken.add(renamed);
      names.set(`${section}/${name}`, renamed);
    }
  }
  return (section, name) => names.get(`${section}/${name}`) ?? name;
}

/** The guest's document, with each reference pointing at where its target will be. */
function relink(document: OpenApiDocument, placeOf: (path: string) => string, rename: Rename): OpenApiDocument {
  const move = (reference: string): string =>
    reference
      .replace(/^#\/components\/([^/]+)\/([^/]+)/, (_, part, name) => `#/components/${part}/${rename(part, name)}`)
      .replace(
        /^#\/paths\/([^/]+)/,
        (_, path) => `#/paths/${placeOf(path.replaceAll("~1", "/")).replaceAll("/", "~1")}`,
      );
  return mapObjects(document, (object) => {
    if (typeof object.$ref === "string") return { ...object, $ref: move(object.$ref) };
    if (typeof object.propertyName !== "string" || !object.mapping) return object;
    // A discriminator, whose targets are references or bare names of schemas.
    const targets = Object.entries(object.mapping).map(([key, to]) => [key, move(rename("schemas", String(to)))]);
    return { ...object, mapping: Object.fromEntries(targets) };
  });
}

export interface MergeOptions {
  title?: string;
  table?: RouteTable;
  /** Whether it has the paths that no client can reach, too. */
  listsPrivate?: boolean | undefined;
}

function placeholdersIn(template: string): string[] {
  return [...template.matchAll(/\{([^{}]+)\}/g)].map(([, name]) => name as string);
}

/** `operation`, of the guest's own `path`, as it is at `url`. A route may add placeholders, and fill others in. */
function moved(operation: Operation, item: PathItem, path: string, url: PublicUrl): Operation {
  const [own, shown] = [placeholdersIn(path), placeholdersIn(url.path)];
  const result = { ...operation };
  if (!isDeepStrictEqual(own, shown)) {
    const declared = [item.parameters, operation.parameters].flatMap((each) => (Array.isArray(each) ? each : []));
    const added = shown
      .filter((name) => !own.includes(name))
      .map((name) => ({ name, in: "path", required: true, schema: { type: "string" } }));
    result.parameters = [...added, ...declared.filter((each) => each?.in !== "path" || shown.includes(each.name))];
  }
  if (url.host) {
    const variables = Object.fromEntries(placeholdersIn(url.host).map((name) => [name, { default: name }]));
    result.servers = [{ url: `//${url.host}`, variables }];
  }
  return result;
}

/** One document for all of `guests`, each under its URLs, with components and operation ids kept apart by prefixes. */
export function mergeDocuments(
  guests: DescribedGuest[],
  { title = "mik", table = new RouteTable([]), listsPrivate = false }: MergeOptions = {},
): OpenApiDocument {
  const paths: Record<string, PathItem> = {};
  const components: Components = structuredClone(SHARED_COMPONENTS);
  const tags: object[] = [];
  const operationIds = new Set<string>();

  for (const guest of guests) {
    if (!guest.document) continue;
    const tag = guest.kind === "script" ? `script.${guest.name}` : guest.name;
    const rename = createRename(tag, guest.document.components, components);
    const urlsOf = (path: string): PublicUrl[] => allUrls(guest, path, table, listsPrivate);
    const document = relink(guest.document, (path) => urlsOf(path).at(-1)?.path ?? urlOf(guest, path), rename);
    tags.push({ name: tag, description: document.info?.description });

    const place = ({ servers: _elsewhere, ...original }: Operation): Operation => {
      const operationId =
        original.operationId && unusedName(`${tag}.${original.operationId}`, (id) => operationIds.has(id));
      if (operationId) operationIds.add(operationId);
      const security = (original.security ?? document.security)?.map((requirement) =>
        Object.fromEntries(
          Object.entries(requirement).map(([name, scopes]) => [rename("securitySchemes", name), scopes]),
        ),
      );
      const operation = { ...original, operationId, security, tags: [tag] };
      return guest.scopes.length > 0 ? requiringScopes(operation, guest.scopes) : operation;
    };
    for (const [path, { servers: _elsewhere, ...item }] of Object.entries(document.paths)) {
      // The gateway's own URL comes first, so that a new route changes no operation's id.
      for (const url of urlsOf(path).reverse()) {
        const { parameters, ...common } = item;
        const keepsParameters = isDeepStrictEqual(placeholdersIn(path), placeholdersIn(url.path));
        const placed: PathItem = keepsParameters ? { ...item } : common;
        for (const method of OPERATION_METHODS) {
          const operation = url.takes(method.toUpperCase()) ? item[method] : undefined;
          if (operation) placed[method] = moved(place(operation), item, path, url);
          else delete placed[method];
        }
        const methods = OPERATION_METHODS.filter((method) => placed[method]);
        // A document has one operation for a path and method, so that of a second host gets a fragment.
        const isTaken = methods.some((method) => paths[url.path]?.[method]);
        const key = isTaken ? `${url.path}#${url.host?.replace(/[{}]/g, "") ?? "any"}` : url.path;
        if (methods.length > 0) paths[key] = { ...placed, ...paths[key] };
      }
    }
    for (const [section, members] of Object.entries(document.components)) {
      const renamed = Object.entries(members).map(([name, member]) => [rename(section, name), member]);
      components[section] = { ...components[section], ...Object.fromEntries(renamed) };
    }
  }
  return { openapi: OPENAPI_VERSION, info: { title, version: "1" }, tags, paths, components };
}
