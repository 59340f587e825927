import { BEARER_SCHEME, type OpenApiDocument, operationsOf } from "./document.ts";

/** A module or script, with what is known of its API. */
export interface DescribedGuest {
  kind: "module" | "script";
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

export interface ListedHandler {
  kind: "module" | "script";
  name: string;
  url: string;
  public: boolean;
  /** Empty when the guest does not describe itself. */
  routes: { method: string; path: string; summary: string | undefined; scopes: string[] }[];
}

/** Where the gateway serves one of a guest's own paths. */
export function urlOf({ kind, name, tenant }: DescribedGuest, path = "/"): string {
  const owner = tenant === null ? "" : `/tenant/${tenant}`;
  const folder = kind === "script" ? "/script" : tenant === null ? "/run" : "";
  return `${owner}${folder}/${encodeURIComponent(name)}${path === "/" ? "" : path}`;
}

export function listHandlers(guests: DescribedGuest[]): ListedHandler[] {
  return guests.map((guest) => ({
    kind: guest.kind,
    name: guest.name,
    url: urlOf(guest),
    public: guest.public,
    routes: (guest.document ? operationsOf(guest.document) : []).map(({ method, path, operation }) => ({
      method,
      path: urlOf(guest, path),
      summary: operation.summary,
      scopes: [...new Set([...guest.scopes, ...(operation.security?.[0]?.[BEARER_SCHEME] ?? [])])],
    })),
  }));
}
