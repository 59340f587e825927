import { useMemo } from "preact/hooks";
import { path } from "../api/client.ts";
import { type Resource, useResource } from "../api/hooks.ts";
import type { Handler, ScriptVersion } from "../api/types.ts";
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
  const tenant = /^tenant\/([\w-]+)$/.exec(api)?.[1];
  const document = useResource<Document>(`openapi/${api}`);
  const source = tenant ? path`tenants/${tenant}/scripts` : api === "platform" ? "handlers" : undefined;
  const served = useResource<{ handlers?: Handler[]; scripts?: ScriptVersion[] }>(source);

  const data = useMemo(() => {
    if (!document.data || (source && !served.data)) return undefined;
    const { handlers = [], scripts = [] } = served.data ?? {};
    const uploaded = scripts.map(({ name }) => ({ name, url: `/tenant/${tenant}/script/${name}`, public: true }));
    return list(document.data, [...handlers, ...uploaded]);
  }, [document.data, served.data]);

  function reload(): void {
    document.reload();
    served.reload();
  }
  return { data, problem: document.problem ?? served.problem, reload };
}
