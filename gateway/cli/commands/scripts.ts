import type { Command } from "commander";
import { type AdminClient, apiPath } from "../client.ts";
import { say } from "../output.ts";
import { connect, show, type TenantOptions, tenantCommand, tenantOf } from "../remote.ts";

interface Listed {
  name: string;
  version: number;
  createdAt: string;
  sizeBytes: number;
  active: boolean;
}

function formatVersion({ name, version, createdAt, sizeBytes, active }: Listed): string {
  return [name, `version ${version}`, createdAt, `${sizeBytes} bytes`, active ? "live" : ""].join("\t").trimEnd();
}

/** A client, and the path of the tenant's scripts or of one of them. */
export async function reachScripts(
  options: TenantOptions,
  name?: string,
): Promise<[client: AdminClient, path: string]> {
  const client = await connect(options);
  const scripts = apiPath`/tenants/${await tenantOf(client, options.tenant)}/scripts`;
  return [client, name === undefined ? scripts : scripts + apiPath`/${name}`];
}

export function tenantScripts(parent: Command): void {
  tenantCommand(parent, "scripts")
    .description("list a tenant's scripts")
    .action(async (options: TenantOptions) => {
      const [client, path] = await reachScripts(options);
      const answer = await client.send<{ scripts: Listed[] }>("GET", path);
      if (answer.scripts.length === 0) say("No scripts yet. Upload one with `mik deploy <file>`.");
      show(options, answer, answer.scripts.map(formatVersion));
    });

  tenantCommand(parent, "versions")
    .description("list the kept versions of a script")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, path] = await reachScripts(options, name);
      const answer = await client.send<{ versions: Listed[] }>("GET", `${path}/versions`);
      show(options, answer, answer.versions.map(formatVersion));
    });

  tenantCommand(parent, "source")
    .description("print the source of a script")
    .argument("<script>")
    .argument("[version]", "default: the live one")
    .action(async (name: string, version: string | undefined, options: TenantOptions) => {
      const [client, path] = await reachScripts(options, name);
      const answer = await client.send<{ source: string }>("GET", version ? path + apiPath`?version=${version}` : path);
      if (options.json || process.stdout.isTTY) show(options, answer, answer.source.split(/\r?\n/));
      else process.stdout.write(answer.source);
    });

  tenantCommand(parent, "undeploy")
    .description("delete a script, with all its versions")
    .argument("<script>")
    .action(async (name: string, options: TenantOptions) => {
      const [client, path] = await reachScripts(options, name);
      await client.send("DELETE", path);
      say(`Deleted "${name}"`);
    });
}
