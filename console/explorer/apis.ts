import { useMemo } from "preact/hooks";
import { type Resource, useResource } from "../api/hooks.ts";
import type { Handler } from "../api/types.ts";
import { urlOf } from "../scripts/settings.tsx";
import { type Document, type Operation, operationsOf, undescribed } from "./openapi.ts";

type Guest = Pick<Handler, "name" | "url" | "public"> & Partial<Pick<Handler, "kind" | "urls">>;

export interface Listed extends Operation {
  isInternal: boolean;
  /** Whether an upstream serves it, which may take a WebSocket without saying so. */
  isProxied: boolean;
}

/** Tells an operation from all others, in any API. */
export function keyOf({ method, host, path }: Operation): string {
  return `${method} ${host ?? ""}${path}`;
}

export function isOf({ url }: Pick<Guest, "url">, operation: Operation): boolean {
  return `${operation.path}/`.startsWith(`${url}/`);
}

function list(document: Document, guests: Guest[]): Listed[] {
  const described = operationsOf(document);
  const isSilentAt = (url: string, name: string): boolean =>
    !described.some((operation) => operation.group === name && isOf({ url: url.replace(/\/$/, "") }, operation));
  const others = guests.flatMap((guest) => {
    const { name, url, kind, urls = [] } = guest;
    const routed = urls.filter(({ path, methods }) => methods.length > 0 && isSilentAt(path, name));
    const hasOwn = guest.public || (kind !== "upstream" && urls.length === 0);
    const own = hasOwn && isSilentAt(url, name) ? [undescribed(name, url)] : [];
    return [...routed.map(({ path, methods, host }) => undescribed(name, path, methods[0], host)), ...own];
  });
  return [...described, ...others].map((operation) => ({
    ...operation,
    isInternal: guests.some((guest) => !guest.public && isOf(guest, operation)),
    isProxied: guests.some(({ kind, name }) => kind === "upstream" && name === operation.group),
  }));
}

/** These list the platform's modules whether or not a tenant may call them. Its catalog has those that it may. */
const NOT_FOR_TENANTS = ["/_mik/handlers", "/_mik/openapi/platform"];

function isForTenants({ path, description }: Operation): boolean {
  return description !== "Takes the admin token." && !NOT_FOR_TENANTS.includes(path);
}

/** The operations of `api`, which is `platform`, `management` or `tenant/<id>`, with the guests that declare none. */
export function useOperations(api: string, isAdmin: boolean): Resource<Listed[]> {
  const tenant = /^tenant\/([\w-]+)$/.exec(api)?.[1] ?? "";
  const own = api === "platform" ? "GET /openapi/platform" : "GET /openapi/management";
  const document = useResource(tenant ? "GET /openapi/tenant/{tenant}" : own, { tenant });
  const platform = useResource(api === "platform" ? "GET /handlers" : undefined, {});
  const uploads = useResource(tenant ? "GET /tenants/{tenant}/scripts" : undefined, { tenant });
  const served = tenant ? uploads : platform;

  const data = useMemo(() => {
    if (!document.data || ((tenant || api === "platform") && !served.data)) return undefined;
    const { scripts = [] } = uploads.data ?? {};
    const uploaded = scripts.map(({ name, settings }) => ({
      name,
      url: urlOf({ tenant, name }),
      public: settings.public,
    }));
    const all = list(document.data as object as Document, [...(platform.data?.handlers ?? []), ...uploaded]);
    if (tenant) return all.filter(({ isInternal }) => !isInternal);
    return isAdmin ? all : all.filter(isForTenants);
  }, [document.data, served.data]);

  function reload(): void {
    document.reload();
    served.reload();
  }
  return { data, problem: document.problem ?? served.problem, reload };
}
