import { useMemo } from "preact/hooks";
import { type Resource, useResource } from "../api/hooks.ts";
import type { Handler } from "../api/types.ts";
import { type Document, type Operation, operationsOf, undescribed } from "./openapi.ts";

type Guest = Pick<Handler, "name" | "url" | "public">;

export interface Listed extends Operation {
  isInternal: boolean;
}

function isOf({ url }: Guest, operation: Operation): boolean {
  return `${operation.path}/`.startsWith(`${url}/`);
}

function list(document: Document, guests: Guest[]): Listed[] {
  const described = operationsOf(document);
  const silent = guests.filter((guest) => !described.some((operation) => isOf(guest, operation)));
  return [...described, ...silent.map(({ name, url }) => undescribed(name, url))].map((operation) => ({
    ...operation,
    isInternal: guests.some((guest) => !guest.public && isOf(guest, operation)),
  }));
}

/** The operations of `api`, which is `platform`, `management` or `tenant/<id>`, with the guests that declare none. */
export function useOperations(api: string): Resource<Listed[]> {
  const tenant = /^tenant\/([\w-]+)$/.exec(api)?.[1] ?? "";
  const own = api === "platform" ? "GET /openapi/platform" : "GET /openapi/management";
  const document = useResource(tenant ? "GET /openapi/tenant/{tenant}" : own, { tenant });
  const platform = useResource(api === "platform" ? "GET /handlers" : undefined, {});
  const uploads = useResource(tenant ? "GET /tenants/{tenant}/scripts" : undefined, { tenant });
  const served = tenant ? uploads : platform;

  const data = useMemo(() => {
    if (!document.data || ((tenant || api === "platform") && !served.data)) return undefined;
    const { scripts = [] } = uploads.data ?? {};
    const uploaded = scripts.map(({ name }) => ({ name, url: `/tenant/${tenant}/script/${name}`, public: true }));
    return list(document.data as object as Document, [...(platform.data?.handlers ?? []), ...uploaded]);
  }, [document.data, served.data]);

  function reload(): void {
    document.reload();
    served.reload();
  }
  return { data, problem: document.problem ?? served.problem, reload };
}
