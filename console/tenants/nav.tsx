import type { VNode } from "preact";
import { type Section, SectionLinks } from "../ui/layout.tsx";
import { href } from "../ui/route.ts";
import { Empty } from "../ui/states.tsx";

export const NO_TENANT = (
  <Empty title="There is no such tenant">
    It may have been deleted. See <a href={href(["tenants"])}>all tenants</a>.
  </Empty>
);

export function tenantSections(tenant: string): Section[] {
  const others = ["Catalog", "Secrets", "Runs", "Tasks", "Usage", "Limits"];
  return [
    ["Scripts", ["tenants", tenant]],
    ...others.map((title): Section => [title, ["tenants", tenant, title.toLowerCase()]]),
  ];
}

/** Gives the admin the sections that a tenant has at the top of its own console. */
export function TenantNav({ tenant, parts }: { tenant: string; parts: string[] }): VNode {
  return (
    <nav class="tabs" aria-label={`Tenant ${tenant}`}>
      <b>{tenant}</b>
      <SectionLinks sections={tenantSections(tenant)} parts={parts} />
    </nav>
  );
}
