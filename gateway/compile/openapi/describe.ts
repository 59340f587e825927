/** Gets the OpenAPI documents of modules and scripts, and lists their routes. */

import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { METHODS } from "../../../sdk/routing/pattern.ts";
import type { Config } from "../../config/index.ts";
import type { RouteTable } from "../../config/routes/table.ts";
import { UserError } from "../../core/diagnostic.ts";
import { isFault } from "../../core/fault.ts";
import { decodeText } from "../../core/text.ts";
import type { Invoker } from "../../invoke/invoker.ts";
import type { Callee, Target, Upstream, Version } from "../../invoke/target.ts";
import type { ComponentCode } from "../../sandbox/component/code.ts";
import { BEARER_SCHEME, isSocket, type OpenApiDocument, operationsOf } from "./document.ts";
import { readOpenApi, readScriptDescription } from "./read.ts";
import { type PublicUrl, publicUrls } from "./routed.ts";

/** A module, script or upstream, with what is known of its API. */
export interface DescribedGuest {
  kind: Callee["kind"];
  name: string;
  tenant: string | null;
  public: boolean;
  /** Those that mik.toml requires of every call. */
  scopes: string[];
  /** With paths as the guest itself sees them. Undefined when it says nothing, or nothing readable. */
  document: OpenApiDocument | undefined;
  /** Why its description could not be read. Names files, so it is for the operator only. */
  fault?: string;
}

interface ListedHandler {
  kind: Callee["kind"];
  name: string;
  url: string;
  public: boolean;
  /** Where the gateway's routes lead to it. */
  urls: { host: string | undefined; path: string; methods: string[] }[];
  /** Empty when the guest does not describe itself. */
  routes: { method: string; path: string; summary: string | undefined; scopes: string[]; socket?: true }[];
}

/** Where the gateway serves one of a guest's own paths. */
export function urlOf({ kind, name, tenant }: DescribedGuest, path = "/"): string {
  const owner = tenant === null ? "" : `/tenant/${tenant}`;
  const folder = kind === "script" ? "/script" : tenant === null ? "/run" : "";
  return `${owner}${folder}/${encodeURIComponent(name)}${path === "/" ? "" : path}`;
}

/** Its routes' URLs first. The gateway's own for a guest that is not public is there only if `listsPrivate`. */
export function allUrls(guest: DescribedGuest, own: string, table: RouteTable, listsPrivate: boolean): PublicUrl[] {
  const routed = publicUrls(table, guest, own);
  const hasOwn = guest.public || (listsPrivate && guest.kind !== "upstream" && routed.length === 0);
  return hasOwn ? [...routed, { host: undefined, path: urlOf(guest, own), takes: () => true }] : routed;
}

export function listHandlers(guests: DescribedGuest[], table: RouteTable, listsPrivate: boolean): ListedHandler[] {
  return guests.map((guest) => ({
    kind: guest.kind,
    name: guest.name,
    url: urlOf(guest),
    public: guest.public,
    urls: publicUrls(table, guest).map(({ host, path, takes }) => ({ host, path, methods: METHODS.filter(takes) })),
    routes: (guest.document ? operationsOf(guest.document) : []).flatMap(({ method, path: own, operation }) => {
      const scopes = [...new Set([...guest.scopes, ...(operation.security?.[0]?.[BEARER_SCHEME] ?? [])])];
      const urls = allUrls(guest, own, table, listsPrivate).filter(({ takes }) => takes(method));
      const mark = isSocket(operation) && { socket: true as const };
      return urls.map(({ path }) => ({ method, path, summary: operation.summary, scopes, ...mark }));
    }),
  }));
}

export const OPENAPI_SECTION = "mik:openapi";

type GuestDescription = Pick<DescribedGuest, "document" | "fault">;

const cached = new WeakMap<Version, GuestDescription>();

function tryReading(origin: string, read: () => OpenApiDocument): GuestDescription {
  try {
    return { document: read() };
  } catch (thrown) {
    if (!(thrown instanceof UserError)) throw thrown;
    return { document: undefined, fault: `${origin} ${thrown.message}` };
  }
}

/** What `<name>.openapi.json` beside a component says, or that file itself. Undefined when there is no such file. */
export async function describeBeside(componentFile: string): Promise<GuestDescription | undefined> {
  const file = componentFile.replace(/\.wasm$/, ".openapi.json");
  if (!existsSync(file)) return undefined;
  return readFile(file).then(
    (bytes) => tryReading(file, () => readOpenApi(decodeText(bytes))),
    (error: Error) => ({ document: undefined, fault: `${file} cannot be read: ${error.message}` }),
  );
}

/** It lies where a module's would, or else beside mik.toml. */
export function upstreamDescriptionFile({ server, root }: Config, name: string): string {
  const [usual, other] = [join(server.modules, `${name}.openapi.json`), join(root, `${name}.openapi.json`)];
  return existsSync(usual) || !existsSync(other) ? usual : other;
}

export async function describeUpstream(config: Config, { kind, name, settings }: Upstream): Promise<DescribedGuest> {
  const description = await describeBeside(upstreamDescriptionFile(config, name));
  return { kind, name, tenant: null, public: false, scopes: settings.scopes, document: undefined, ...description };
}

export function describeSections(componentFile: string, sections: Record<string, string> = {}): GuestDescription {
  const json = sections[OPENAPI_SECTION];
  if (json === undefined) return { document: undefined };
  return tryReading(`The ${OPENAPI_SECTION} section of ${componentFile}`, () => readOpenApi(json));
}

async function describeVersion(
  target: Target & { file: string },
  invoker: Pick<Invoker, "startUp">,
): Promise<GuestDescription> {
  const version = await target.open();
  if (isFault(version)) return { document: undefined, fault: version.cause ?? `${target.file}: ${version.detail}` };
  let description = cached.get(version);
  if (description) return description;

  if (target.kind === "module") {
    description = describeSections(target.file, (version.guest.code as ComponentCode).sections);
  } else {
    const outcome = await invoker.startUp(target, version);
    // Not cached: the gateway may only have been busy.
    if (isFault(outcome)) return { document: undefined, fault: `${target.file}: ${outcome.detail}` };
    const json = outcome.body instanceof Uint8Array ? decodeText(outcome.body) : "";
    const read = (): OpenApiDocument => readScriptDescription(target.name, json);
    description = json === "" ? { document: undefined } : tryReading(`The description of ${target.file}`, read);
  }
  cached.set(version, description);
  return description;
}

/** One at a time, since each has to be loaded. A guest that cannot be described is listed with its `fault`. */
export async function describeGuests(
  targets: (Target & { file: string })[],
  invoker: Pick<Invoker, "startUp">,
): Promise<DescribedGuest[]> {
  const guests: DescribedGuest[] = [];
  for (const target of targets) {
    const { kind, name, tenant, settings, file } = target;
    const description = (kind === "module" && (await describeBeside(file))) || (await describeVersion(target, invoker));
    guests.push({ kind, name, tenant, public: settings.public, scopes: settings.scopes, ...description });
  }
  return guests;
}
