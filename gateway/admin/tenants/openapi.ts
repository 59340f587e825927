import type { DescribedGuest } from "../../compile/openapi/describe.ts";
import type { Routing } from "../../http/routing/index.ts";
import type { TenantService } from "../../tenants/service.ts";
import type { Tenant } from "../../tenants/tenant.ts";
import { Answer, discoveryAccess, type Endpoint, endpoint } from "../endpoint.ts";
import { mergeDocuments } from "../openapi.ts";
import { type TenantDescriptions, ViewCache } from "./descriptions.ts";
import { tenantParams } from "./tenants.ts";

export function openApiEndpoint(
  { config, directory }: TenantService,
  descriptions: TenantDescriptions,
  routing: Routing,
): Endpoint {
  const documents = new ViewCache();

  function render(title: string, guests: DescribedGuest[]): string {
    return JSON.stringify(mergeDocuments(guests, { title, table: routing.table }));
  }

  async function documentOf(tenant: Tenant): Promise<Uint8Array> {
    const modules = await descriptions.ownModules(tenant);
    return documents.get(tenant, [modules, tenant.serving, routing.table], async () => {
      const withUrl = tenant.serving.filter(({ name }) => tenant.hasUrl(name));
      return render(tenant.id, [...modules, ...(await descriptions.scripts(tenant, withUrl))]);
    });
  }

  return endpoint({
    route: "GET /openapi/tenant/{tenant}",
    access: discoveryAccess(config, "tenant"),
    summary: "Describe a tenant's modules, and those of its scripts that have a URL and declare a contract",
    params: tenantParams,
    async handle({ params }) {
      const tenant = await directory.find(params.tenant);
      return new Answer<never>(tenant ? await documentOf(tenant) : Buffer.from(render(params.tenant, [])));
    },
  });
}
