import type { Command } from "commander";
import type { ScriptVersion } from "../../admin/responses.ts";
import { say } from "../output.ts";
import { connectAsTenant, show, type TenantOptions, tenantCommand } from "../remote.ts";

function formatVersion({ name, version, createdAt, sizeBytes, active }: ScriptVersion): string {
  return [name, `version ${version}`, createdAt, `${sizeBytes} bytes`, active ? "live" : ""].join("\t").trimEnd();
}

export function tenantScripts(parent: Command): void {
  tenantCommand(parent, "scripts")
    .description("list a tenant's scripts")
    .action(async (options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts", { tenant });
      if (answer.scripts.length === 0) say("No scripts yet. Upload one with `mik deploy <file>`.");
      show(options, answer, answer.scripts.map(formatVersion));
    });

  tenantCommand(parent, "versions")
    .description("list the kept versions of a script")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const answer = await client.send("GET /tenants/{tenant}/scripts/{name}/versions", { tenant, name });
      show(options, answer, answer.versions.map(formatVersion));
    });

  tenantCommand(parent, "source")
    .description("print the source of a script")
    .argument("<script>")
    .argument("[version]", "default: the live one")
    .action(async (name: string, version: string | undefined, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      const query = { version: version || undefined };
      const answer = await client.send("GET /tenants/{tenant}/scripts/{name}", { tenant, name, query });
      if (options.json || process.stdout.isTTY) show(options, answer, answer.source.split(/\r?\n/));
      else process.stdout.write(answer.source);
    });

  tenantCommand(parent, "undeploy")
    .description("delete a script, with all its versions")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, tenant] = await connectAsTenant(options);
      await client.send("DELETE /tenants/{tenant}/scripts/{name}", { tenant, name });
      say(`Deleted "${name}"`);
    });
}
