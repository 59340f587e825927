import { LRUCache } from "lru-cache";
import type { DescribedGuest } from "../../compile/openapi/describe.ts";
import type { OpenApiDocument } from "../../compile/openapi/document.ts";
import { readScriptDescription } from "../../compile/openapi/read.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import { Descriptions } from "../discovery.ts";
import { Answer, type Endpoint, endpoint } from "../endpoint.ts";
import { mergeDocuments } from "../openapi.ts";
import { tenantParams } from "./tenants.ts";

/** Merging is done on the HTTP thread, so scripts beyond this much description are left out. */
const MAX_DESCRIBED_CHARS = 256 * 1024;
const MAX_KEPT_BYTES = 16 * 1024 * 1024;

interface CachedDocument {
  /** The descriptions that it was merged from. It is valid while they are the same objects. */
  sources: object[];
  json: Promise<Uint8Array>;
}

/** Parses a script's description. It is untrusted, so any failure only leaves that script out. */
function read(name: string, json: string): OpenApiDocument | undefined {
  try {
    const document = readScriptDescription(name, json);
    return JSON.stringify(document).length > MAX_DESCRIBED_CHARS ? undefined : document;
  } catch {
    return undefined;
  }
}

function render(id: string, guests: DescribedGuest[]): Uint8Array {
  return Buffer.from(JSON.stringify(mergeDocuments(guests, id)));
}

export function openApiEndpoint({ directory, store, guests }: TenantService): Endpoint {
  const modulesOf = new WeakMap<Tenant, Descriptions>();
  const documents = new LRUCache<Tenant, CachedDocument>({ maxSize: MAX_KEPT_BYTES });

  /** Uses the descriptions stored at upload, so no script runs. */
  async function describeScripts(tenant: Tenant): Promise<DescribedGuest[]> {
    const described: DescribedGuest[] = [];
    let chars = 0;
    for (const { name, uid } of tenant.serving) {
      const json = await store.reads.description(uid);
      const document = json === "" ? undefined : read(name, json);
      chars += Math.max(json.length, JSON.stringify(document ?? "").length);
      if (chars > MAX_DESCRIBED_CHARS) break;
      described.push({ kind: "script", name, tenant: tenant.id, public: true, scopes: [], document });
    }
    return described;
  }

  async function documentOf(tenant: Tenant): Promise<Uint8Array> {
    await tenant.modules.list();
    const descriptions = modulesOf.get(tenant) ?? new Descriptions(() => tenant.modules.all(), guests.invoker);
    modulesOf.set(tenant, descriptions);
    const modules = await descriptions.read();
    const sources = [modules, tenant.serving];
    const known = documents.get(tenant);
    if (known?.sources.every((source, at) => source === sources[at])) return known.json;

    const json = describeScripts(tenant).then((scripts) => render(tenant.id, [...modules, ...scripts]));
    documents.set(tenant, { sources, json }, { size: 1 });
    json.then(
      ({ length }) => documents.set(tenant, { sources, json }, { size: length }),
      () => documents.delete(tenant),
    );
    return json;
  }

  return endpoint({
    route: "GET /openapi/tenant/{tenant}",
    access: "anyone",
    summary: "Describe a tenant's modules, and those of its scripts that declare a contract",
    params: tenantParams,
    async handle({ params }) {
      const tenant = await directory.find(params.tenant);
      return new Answer<never>(tenant ? await documentOf(tenant) : render(params.tenant, []));
    },
  });
}
